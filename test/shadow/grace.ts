/*
 * Shadow mode waits a second before it judges a difference. A file that starts with
 *
 *   vi.mock('node:timers/promises', async (load) => (await import('./grace.ts')).withFakeGrace(await load()))
 *
 * has that wait end at `endGrace()` instead.
 */
const waiting = []

export function withFakeGrace(timers) {
  const setTimeout = (delay, value, options) =>
    delay === 1000 && options?.ref === false
      ? new Promise((resolve) => waiting.push(resolve))
      : timers.setTimeout(delay, value, options)
  return { ...timers, setTimeout }
}

/** Ends the waits that have begun, and gives how many there were. */
export function endGrace() {
  return waiting.splice(0).map((resolve) => resolve()).length
}
