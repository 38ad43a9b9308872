import type { Activity } from '../history.ts'
import type { Kit } from './kit.ts'

/**
 * Keeps one process's figures on the page while a load balancer hands the polls to several. Returns the function that
 * polls.
 */
export function watchProcesses(kit: Kit, draw: (activity: Activity) => void): () => Promise<void> {
  /** A process that has missed this many polls is marked as old, or else left unless someone chose it. */
  const MAX_MISSED = 6
  /** After this many it is no longer offered. */
  const FORGOTTEN = 120
  const choice = kit.find<HTMLSelectElement>('#process')
  const seen = new Map<string, { activity: Activity; at: number; poll: number; option: HTMLOptionElement }>()
  let polls = 0
  let isChosen = false

  function show(): void {
    const shown = seen.get(choice.value)
    if (!shown) return
    const { activity, at, poll } = shown
    draw(activity)
    const others = seen.size > 1 ? ' Other processes have answered too. Each has figures of its own.' : ''
    kit.find('#answered').textContent =
      `This is ${kit.nameOf(activity)}, up for ${kit.duration(activity.uptime)}, as of ${kit.time(at)}.${others}`
    choice.hidden = seen.size < 2
    document.body.classList.toggle('silent-process', polls - poll >= MAX_MISSED)
  }

  choice.addEventListener('change', () => {
    isChosen = true
    show()
  })
  return async () => {
    const activity = await kit.read<Activity>('activity')
    const { instance, uptime } = activity
    const shown = seen.get(choice.value)
    const isRestart = !seen.has(instance) && Date.now() - uptime > (shown?.at ?? 0)
    const option = seen.get(instance)?.option ?? choice.appendChild(new Option(kit.nameOf(activity), instance))
    seen.set(instance, { activity, at: Date.now(), poll: ++polls, option })
    if (!isChosen && (isRestart || polls - (shown?.poll ?? 0) >= MAX_MISSED)) choice.value = instance
    for (const [id, each] of seen) {
      if (id !== choice.value && polls - each.poll > FORGOTTEN && seen.delete(id)) each.option.remove()
    }
    show()
  }
}
