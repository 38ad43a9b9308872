import type { Finding, RouteCount, WriteCount } from '../../operations/operations.ts'
import type { Activity } from '../history.ts'
import type { drawChart } from './chart.ts'
import type { Kit } from './kit.ts'

/** Returns the function that shows this process's counts. */
export function startActivity(kit: Kit, chart: typeof drawChart): () => Promise<void> {
  const { find, make, count, withCode, styled } = kit
  const percent = (ratio: number): string => `${(100 * ratio).toFixed(1)}%`

  /** A list is left alone while someone is in it, by keyboard or to copy from it. */
  function fill(selector: string, items: HTMLElement[], otherwise: HTMLElement): void {
    const list = find(selector)
    const selection = getSelection()
    const isSelected = selection?.isCollapsed === false && list.contains(selection.anchorNode)
    if (!isSelected && !list.contains(document.activeElement))
      list.replaceChildren(...(items.length > 0 ? items : [otherwise]))
  }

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
    const title = make('b', `${count(pages, 'page')} ended by ${what}`)
    return make('li', title, ` (${count(writes, 'write')})`, make('small', ...advice))
  }

  function drawFinding({ url, kind, meaning, excerpt, at }: Finding): HTMLElement {
    const about = make('small', `${kit.date(at)}. ${meaning}`)
    return make('li', make('b', `${kind} `), kit.link(url), about, kit.diff(excerpt.split('\n')))
  }

  return async () => {
    const activity = await kit.read<Activity>('activity')
    find('#pid').textContent = ` (pid ${activity.pid})`
    find('#ratio').textContent = activity.hits + activity.misses > 0 ? percent(activity.hitRatio) : '–'
    for (const name of ['hits', 'misses', 'bypasses', 'errors'] as const)
      find(`#${name}`).textContent = count(activity[name])
    for (const [outcome, times] of Object.entries(activity.revalidations ?? {})) {
      const item = `#revalidations [data-outcome="${outcome}"]`
      find(`${item} b`).textContent = `${count(times)} × ${outcome === 'revalidated' ? '' : 'not '}revalidated`
      for (const shown of [item, '#revalidations']) find(shown).hidden = false
    }
    chart(kit, activity.history)
    const reasons = activity.reasons.map((each) => {
      const examples = (activity.examples[each.reason] ?? []).map(({ method, url }) =>
        make('span', method === 'GET' ? '' : `${method} `, kit.link(url)),
      )
      return make(
        'li',
        make('b', `${count(each.count)} × ${each.reason} `),
        ...withCode(each.cause),
        make('small', ...withCode(each.cure)),
        styled('examples', make('div', examples.length > 0 ? make('small', 'For example') : '', ...examples)),
      )
    })
    fill('#reasons', reasons, make('li', 'None so far.'))
    const noRoutes = Object.assign(make('td', 'No requests so far.'), { colSpan: 4 })
    fill('#routes tbody', activity.routes.map(drawRoute), make('tr', noRoutes))
    const noWrites = `None so far. They are seen through \`${activity.trackers.join('` or `')}\`.`
    fill('#writes', activity.writes.map(drawWrite), make('li', ...withCode(noWrites)))
    fill('#findings', activity.findings.map(drawFinding), make('li', 'No differences so far.'))
  }
}
