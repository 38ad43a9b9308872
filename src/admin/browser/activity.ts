import type { Counts } from '../../operate/operations.ts'
import type { Sample } from '../history.ts'
import type { drawChart } from './chart.ts'
import type { Kit } from './kit.ts'

/** Returns the function that shows this process's counts. */
export function startActivity(kit: Kit, chart: typeof drawChart): () => Promise<void> {
  const { find, make, count } = kit
  const withCode = (text: string): (Node | string)[] =>
    text.split('`').map((part, at) => (at % 2 ? make('code', part) : part))

  return async () => {
    const activity = await kit.read<Counts & { pid: number; history: Sample[] }>('activity')
    find('#pid').textContent = ` (pid ${activity.pid})`
    find('#ratio').textContent = activity.hits + activity.misses > 0 ? `${(100 * activity.hitRatio).toFixed(1)}%` : '–'
    for (const name of ['hits', 'misses', 'bypasses', 'errors'] as const)
      find(`#${name}`).textContent = count(activity[name])
    chart(kit, activity.history)
    const reasons = activity.reasons
      .slice(0, 5)
      .map((each) =>
        make(
          'li',
          make('b', `${count(each.count)} × ${each.reason} `),
          ...withCode(each.cause),
          make('small', ...withCode(each.cure)),
        ),
      )
    find('#reasons').replaceChildren(...(reasons.length > 0 ? reasons : [make('li', 'None so far.')]))
  }
}
