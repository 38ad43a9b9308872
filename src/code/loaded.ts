import { randomUUID } from 'node:crypto'
import { performance } from 'node:perf_hooks'
import { mayHaveChangedAfter, observe } from '../page/file-state.ts'
import { digest } from '../support/digest.ts'

const THIS_PROCESS = randomUUID()

/**
 * Identifies a code file as this process loaded it. One that has changed since Node started may have been loaded before
 * or after the change, so it gets an identity that no other process will accept.
 */
export function loadedHash(path: string): string {
  const { hash } = observe(path, undefined)
  const appStartedAt = performance.timeOrigin + performance.nodeTiming.bootstrapComplete
  return mayHaveChangedAfter(path, appStartedAt) ? digest(THIS_PROCESS + hash) : hash
}
