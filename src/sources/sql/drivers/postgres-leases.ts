import type { Method, Patches } from '../../patch.ts'
import type { Watcher } from '../watcher.ts'
import { failRender } from './connecting.ts'

/** Version 4 adds two ways to give up waiting. */
type Waiting = Promise<unknown> & { cancel?: () => unknown; signal?: (signal: unknown) => unknown }

/** `begin` and `reserve` wait for a connection before they make a query, so no query fails if they get none. */
export function watchLeases(patches: Patches, sql: object, watcher: Watcher): void {
  for (const name of ['begin', 'reserve']) {
    patches.method(sql, name, (original) => {
      return function (...args) {
        let hasBegun = false
        const noting = (work: Method<unknown>): Method<unknown> =>
          function (...given) {
            hasBegun = true
            return work.apply(this, given)
          }
        const ours = args.map((arg) => (typeof arg === 'function' ? noting(arg as Method<unknown>) : arg))
        const waiting = original.apply(this, ours) as Waiting
        const watched: Waiting = waiting.catch((error) => {
          if (!hasBegun) failRender(watcher)
          throw error
        })
        const { cancel, signal } = waiting
        if (!cancel || !signal) return watched
        watched.cancel = cancel
        watched.signal = (given) => {
          signal(given)
          return watched
        }
        return watched
      }
    })
  }
}
