import type { RouteVerdict, Verdict } from '../../../model/shadow.ts'
import type { Finding, RouteCount, WriteCount } from '../../operations/operations.ts'
import type { Activity } from '../history.ts'
import type { drawChart } from './chart.ts'
import type { Kit } from './kit.ts'

/** Returns the function that shows one process's counts. */
export function startActivity(kit: Kit, chart: typeof drawChart): (activity: Activity) => void {
  const { find, make, count, withCode, styled } = kit
  const percent = (ratio: number): string => `${(100 * ratio).toFixed(1)}%`

  const fill = (selector: string, items: HTMLElement[], otherwise: HTMLElement): void =>
    kit.fill(selector, items.length > 0 ? items : [otherwise])

  function drawRoute({ route, hits, misses, hitRatio, timeSaved }: RouteCount): HTMLElement {
    const figures = [count(hits + misses), percent(hitRatio), kit.duration(timeSaved)]
    return make('tr', make('td', route ?? 'Other'), ...figures.map(kit.short))
  }

  function drawWrite({ write, written, tracker, ignore, writes, pages }: WriteCount): HTMLElement {
    const quoted = ignore.map((name) => `'${name.replace(/['\\]/g, '\\$&')}'`)
    const advice =
      ignore.length > 0
        ? [
            `Only if no cached page shows ${ignore.length > 1 ? 'any of this' : 'this'} data, or an old value will do, give ${tracker} `,
            make('code', `ignore: [${quoted.join(', ')}]`),
            '. Pages that do show it would go stale. Never ignore a column that decides who may see a page.',
          ]
        : ['No ignore is offered, since this does not look like a counter or a time stamp.']
    const what = written.length > 0 && written.length <= 3 ? `a write to ${written.join(', ')}` : write
    const title = make('b', `${count(pages, 'page')} invalidated by ${what}`)
    return make('li', title, ` (${count(writes, 'write')})`, make('small', ...advice))
  }

  function drawFinding({ url, kind, meaning, excerpt, at }: Finding): HTMLElement {
    const about = make('small', `${kit.date(at)}. ${meaning}`)
    return make('li', make('b', `${kind} `), kit.link(url), about, kit.diff(excerpt.split('\n')))
  }

  function drawReason({ count: times, reason, cause, cure }: Verdict['reasons'][number]): HTMLElement {
    const title = make('b', `${count(times)} × ${reason} `)
    return make('li', title, ...withCode(cause), make('small', ...withCode(cure)))
  }

  function drawDiffering({ route, differed, kind, url, problem, excerpt, cures }: RouteVerdict): HTMLElement {
    return make(
      'li',
      styled(kind === 'stale' || kind === 'input' ? 'old' : '', make('b', route)),
      make('small', `${count(differed, 'answer')} differed, such as `, kit.link(url)),
      make('p', ...withCode(problem)),
      excerpt && kit.diff(excerpt.split('\n')),
      ...cures.map((cure) => styled('cure', make('p', ...withCode(cure)))),
    )
  }

  function drawVerdict({ summary, routes, reasons }: Verdict): void {
    kit.fill(
      '#summary',
      summary.map((sentence) => make('p', ...withCode(sentence))),
    )
    kit.fill('#differing', routes.map(drawDiffering))
    kit.fill('#curable', reasons.map(drawReason))
  }

  return (activity) => {
    const { hits, misses, errors, shadow, verdict } = activity
    document.body.classList.toggle('shadow', verdict !== undefined)
    if (verdict) drawVerdict(verdict)
    // Shadow mode counts what would be a hit as a bypass.
    const wouldHit = shadow?.wouldHit ?? 0
    const bypasses = activity.bypasses - (activity.reasons.find(({ reason }) => reason === 'shadow')?.count ?? 0)
    const served = hits + wouldHit
    find('#ratio').textContent = served + misses > 0 ? percent(served / (served + misses)) : '–'
    for (const [name, value] of Object.entries({ hits, wouldHit, misses, bypasses, errors }))
      find(`#${name}`).textContent = count(value)
    for (const item of document.querySelectorAll<HTMLElement>('#revalidations, #revalidations li')) item.hidden = true
    for (const [outcome, times] of Object.entries(activity.revalidations ?? {})) {
      const item = `#revalidations [data-outcome="${outcome}"]`
      find(`${item} b`).textContent = `${count(times)} × ${outcome === 'revalidated' ? '' : 'not '}revalidated`
      for (const shown of [item, '#revalidations']) find(shown).hidden = false
    }
    chart(
      kit,
      activity.history.map((each) => ({ ...each, hits: each.wouldHit ?? each.hits })),
    )
    const reasons = activity.reasons
      .filter(({ reason }) => reason !== 'shadow')
      .map((each) => {
        const examples = (activity.examples[each.reason] ?? []).map(({ method, url }) =>
          make('span', method === 'GET' ? '' : `${method} `, kit.link(url)),
        )
        const item = drawReason(each)
        item.append(
          styled('examples', make('div', examples.length > 0 ? make('small', 'For example') : '', ...examples)),
        )
        return item
      })
    fill('#reasons', reasons, make('li', 'None so far.'))
    const noRoutes = Object.assign(make('td', 'No requests so far.'), { colSpan: 4 })
    fill('#routes tbody', activity.routes.map(drawRoute), make('tr', noRoutes))
    const noWrites = `None so far. Writes are seen only if the app uses \`${activity.trackers.join('` or `')}\`.`
    fill('#writes', activity.writes.map(drawWrite), make('li', ...withCode(noWrites)))
    fill('#findings', activity.findings.map(drawFinding), make('li', 'No audit has found a difference so far.'))
  }
}
