import type { AuditProgress, AuditResult } from '../../../model/audit.ts'
import type { WarmProgress } from '../../../model/warm.ts'
import type { JobLine } from '../../operations/operations.ts'
import type { Warmed } from '../jobs.ts'
import type { Kit } from './kit.ts'

export type Jobs = ReturnType<typeof makeJobs>

/** Runs warm-ups and audits in a `.job` element, which shows progress and Stop, and then keeps the result. */
export function makeJobs(kit: Kit, refresh: () => Promise<void>) {
  const { find, make, count } = kit
  const MAX_LISTED = 200

  function list(job: string, url: string, message: string): void {
    const problems = find(`${job} ul`)
    const shown = url.replace(/(?<=\?.*=)[^&]+/g, '…')
    const name = /^(\/|https?:)/.test(url) ? kit.link(url, shown) : shown
    if (problems.childElementCount < MAX_LISTED)
      problems.append(make('li', name, make('small', ...kit.withCode(kit.inWords(message)))))
  }

  async function* linesOf<Line>({ body }: Response): AsyncGenerator<Line> {
    const reader = body?.pipeThrough(new TextDecoderStream()).getReader()
    const next = () => reader?.read().catch(() => undefined)
    let rest = ''
    for (let piece = await next(); piece?.value !== undefined; piece = await next()) {
      const lines = (rest + piece.value).split('\n')
      rest = lines.pop() ?? ''
      yield* lines.map((text): Line => JSON.parse(text))
    }
  }

  /** `onProgress` gives the words for how far the work has come, and `onResult` those for its end. */
  async function run<Progress extends { done: number; total: number }, Result>(
    job: string,
    [name, body]: [string, object],
    onProgress: (progress: Progress) => string,
    onResult: (result: Result, soFar: string) => string,
  ): Promise<void> {
    const [bar, stop, status] = [find<HTMLProgressElement>(`${job} progress`), find(`${job} button`), find(`${job} p`)]
    if (!stop.hidden) return
    const stopping = new AbortController()
    let soFar = ''
    async function follow(): Promise<string> {
      for await (const line of linesOf<JobLine<Progress, Result>>(await kit.call(name, body, stopping.signal))) {
        if ('error' in line) throw new Error(kit.inWords(line.error))
        if ('result' in line) return onResult(line.result, soFar)
        const { done, total } = line.progress
        Object.assign(bar, { max: total, value: done })
        status.textContent = soFar = `${count(done)} of ${count(total)}${onProgress(line.progress)}`
      }
      throw new Error('The connection to the server was lost.')
    }
    stop.onclick = () => stopping.abort()
    bar.removeAttribute('value')
    find(`${job} ul`).replaceChildren()
    status.textContent = 'Starting…'
    find(job).hidden = bar.hidden = stop.hidden = false
    status.textContent = await follow().catch(
      (error: Error) => `${stopping.signal.aborted ? 'Stopped.' : error.message}${soFar && ` It had done ${soFar}.`}`,
    )
    bar.hidden = stop.hidden = true
    await refresh()
  }

  function warm(job: string, request: object): Promise<void> {
    const tally = { stored: 0, cached: 0, uncacheable: 0, failed: 0 }
    let errorPages = 0
    function onProgress({ url, outcome, status = 0, message, redirectedTo }: WarmProgress): string {
      tally[outcome]++
      if (status >= 400 && outcome !== 'failed') errorPages++
      const redirect = redirectedTo ? `It redirects to ${redirectedTo.split('?', 1)[0]}. ` : ''
      if (message || redirect) list(job, url, (redirect + (message ? kit.inWords(message) : '')).trim())
      return `: ${count(tally.stored)} stored, ${count(tally.cached)} already cached, ${count(tally.uncacheable)} not cacheable, ${count(tally.failed)} failed`
    }
    return run(job, ['warm', request], onProgress, ({ notes = [] }: Warmed, soFar) => {
      const errors = errorPages > 0 ? [`${count(errorPages, 'URL')} gave an error page.`] : []
      return [soFar ? `Finished ${soFar}.` : 'There were no URLs to warm.', ...errors, ...notes].join(' ')
    })
  }

  function audit(job: string, urls: string | string[]): Promise<void> {
    return run<AuditProgress, AuditResult>(
      job,
      ['audit', { urls }],
      () => '',
      ({ audited, drifts, skipped }) => {
        for (const { url } of drifts) list(job, url, 'It differed from a new render.')
        for (const { url, message } of skipped) list(job, url, message)
        const outcome = drifts.length > 0 ? count(drifts.length, 'difference') : 'no differences'
        const ending = audited > 0 ? `Audited ${count(audited, 'page')}: ${outcome}.` : 'Nothing was audited.'
        return skipped.length > 0 ? `${ending} Skipped ${count(skipped.length, 'URL')}.` : ending
      },
    )
  }

  return { warm, audit }
}
