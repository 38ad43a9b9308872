import type { WarmProgress } from '../../../model/warm.ts'
import type { Cleared, ClearRequest } from '../../operations/operations.ts'
import type { Warmed } from '../jobs.ts'
import type { Kit } from './kit.ts'

/** Wires the forms that clear and warm. Returns the function that clears. */
export function startActions(kit: Kit, refresh: () => Promise<void>): (request: ClearRequest) => Promise<void> {
  const { find, make, count } = kit
  const field = (selector: string): HTMLInputElement => find<HTMLInputElement>(selector)
  const onClick = (selector: string, action: () => unknown): void => find(selector).addEventListener('click', action)
  const dialog = find<HTMLDialogElement>('#confirm')
  const bar = find<HTMLProgressElement>('#progress')
  let warming: AbortController | undefined

  async function clear(request: ClearRequest): Promise<void> {
    const { cleared, notes = [] } = await kit.read<Cleared>('clear', request)
    kit.say([cleared > 0 ? `Cleared ${count(cleared, 'page')}.` : 'No stored page matched.', ...notes].join(' '))
    await refresh()
  }

  async function warm(signal: AbortSignal): Promise<void> {
    const [urls, sitemap] = ['#warm-urls', '#sitemap'].map((selector) => field(selector).value.trim() || undefined)
    const popular = field('#popular').checked
    if (!urls && !sitemap && !popular) throw new Error('Give paths or a sitemap, or choose the most visited pages.')
    const tally = { stored: 0, cached: 0, uncacheable: 0, failed: 0 }
    const problems = find('#problems')
    problems.replaceChildren()
    find('#warmed').replaceChildren()
    function onProgress({ url, outcome, message, done, total }: WarmProgress): void {
      tally[outcome]++
      Object.assign(bar, { max: total, value: done })
      find('#warmed').textContent =
        `${count(done)} of ${count(total)}: ${tally.stored} stored, ${tally.cached} already cached, ${tally.uncacheable} not cacheable, ${tally.failed} failed`
      if (message && problems.childElementCount < 200) problems.append(make('li', url, make('small', message)))
    }
    const result = await kit.follow<WarmProgress, Warmed>('warm', { urls, sitemap, popular }, { onProgress, signal })
    if (!result) throw new Error('The warm-up was cut off.')
    const { stored, cached, notes = [] } = result
    const ending = stored + cached > 0 ? 'The warm-up has finished.' : 'Nothing was warmed: no page could be stored.'
    kit.say([ending, ...notes].join(' '))
  }

  kit.onSubmit('#clear-urls', () => clear({ urls: field('#urls').value }))
  kit.onSubmit('#clear-tag', () => clear({ tags: [field('#tag').value.trim()] }))
  onClick('#clear-all', () => dialog.showModal())
  onClick('#cancel', () => dialog.close())
  onClick('#confirmed', () => {
    dialog.close()
    kit.attempt(() => clear({ all: true }))
  })
  onClick('#stop', () => warming?.abort(new Error('The warm-up was stopped.')))
  kit.onSubmit('#warm', async () => {
    if (warming) return
    warming = new AbortController()
    bar.removeAttribute('value')
    bar.hidden = find('#stop').hidden = false
    try {
      await warm(warming.signal)
    } finally {
      warming = undefined
      bar.hidden = find('#stop').hidden = true
      await refresh()
    }
  })
  return clear
}
