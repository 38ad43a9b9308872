import { randomUUID } from 'node:crypto'
import { performance } from 'node:perf_hooks'
import { digest } from '../../support/bytes.ts'
import { shared } from '../../support/shared.ts'
import { mayHaveChangedAfter, observe } from '../files/state.ts'

const THIS_PROCESS = shared('thisProcess', randomUUID)

/** In epoch milliseconds. */
export function appStartedAt(): number {
  return performance.timeOrigin + performance.nodeTiming.bootstrapComplete
}

/** A form of a hash that no other process will accept. */
export function forThisProcess(hash: string): string {
  return digest(THIS_PROCESS + hash)
}

/**
 * Identifies a code file as this process loaded it. One that has changed since Node started may have been loaded before
 * or after the change, so it gets an identity that no other process will accept.
 */
export function loadedHash(path: string): string {
  const { hash } = observe(path, undefined)
  return mayHaveChangedAfter(path, appStartedAt()) ? forThisProcess(hash) : hash
}
