import { attempt } from '../../support/awaitable.ts'
import { requireFrom } from '../../support/modules.ts'
import type { SourceHost } from '../host.ts'
import type { UndiciRequest } from '../outgoing.ts'
import { type Method, Patches } from '../patch.ts'
import type { Call } from './call.ts'

const DISPATCHER_BASE = /[\\/]undici[\\/]lib[\\/](dispatcher[\\/])?dispatcher-base\.js$/

/** Gives the call that a new request of undici's belongs to. */
type CallOf = (request: UndiciRequest) => Call | undefined

/** The origin of a Pool or Client, which its calls need not repeat. */
function originOf(dispatcher: object): URL | undefined {
  const key = Object.getOwnPropertySymbols(dispatcher).find(({ description }) => description === 'url')
  return key && Reflect.get(dispatcher, key)
}

/**
 * Credits each of undici's calls to its caller. A pool that is full queues a call and later sends it from another caller's
 * async context, so a call is started where it is first dispatched and carried along in a copy of its options. The copy of
 * undici within Node has no limit on its connections, and needs none of this.
 */
export function followDispatchers(host: SourceHost, start: CallOf): CallOf {
  const patches = new Patches()
  const known = new WeakSet<object>()
  const key = Symbol('pagekeep.call')
  /** What is being dispatched just now. It is given out once, since a retry is a call of its own. */
  let current: { call: Call | undefined } | undefined

  function dispatch(this: object, original: Method<object>, [given, ...rest]: unknown[]): unknown {
    const options = Object(given) as UndiciRequest & Record<symbol, typeof current>
    const startCall = (): Call | undefined =>
      typeof options.path === 'string'
        ? start({ origin: options.origin ?? originOf(this), method: options.method, path: options.path })
        : undefined
    const report = (error: unknown): undefined => void host.core.reporter.error(error)
    const carried = options[key] ?? { call: attempt(startCall, report) as Call | undefined }
    const before = current
    current = carried
    try {
      return original.call(this, carried.call ? { ...options, [key]: carried } : given, ...rest)
    } finally {
      current = before
    }
  }

  function patchLoadedCopies(): void {
    for (const [file, loaded] of Object.entries(requireFrom().cache)) {
      const prototype: object | undefined = DISPATCHER_BASE.test(file) ? loaded?.exports?.prototype : undefined
      if (!prototype || known.has(prototype)) continue
      known.add(prototype)
      patches.method(prototype, 'dispatch', dispatch)
    }
  }

  patchLoadedCopies()
  host.onClose(patches.undo)
  return (request) => {
    // A copy that was loaded later shows itself with its first call, which no pool has had reason to queue.
    if (!known.has(request.constructor)) {
      known.add(request.constructor)
      patchLoadedCopies()
    }
    const call = current?.call ?? start(request)
    if (current) current.call = undefined
    return call
  }
}
