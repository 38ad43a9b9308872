import { attempt } from '../../support/awaitable.ts'
import { requireFrom } from '../../support/modules.ts'
import type { SourceHost } from '../host.ts'
import type { UndiciRequest } from '../outgoing.ts'
import { type Method, Patches } from '../patch.ts'

const DISPATCHER_BASE = /[\\/]undici[\\/]lib[\\/](dispatcher[\\/])?dispatcher-base\.js$/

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
export class Dispatchers<Started> {
  readonly #host: SourceHost
  readonly #start: (request: UndiciRequest) => Started | undefined
  readonly #patches = new Patches()
  readonly #known = new WeakSet<object>()
  readonly #key = Symbol('pagekeep.call')
  /** What is being dispatched just now. It is given out once, since a retry is a call of its own. */
  #current: { started: Started | undefined } | undefined

  constructor(host: SourceHost, start: (request: UndiciRequest) => Started | undefined) {
    this.#host = host
    this.#start = start
    this.#patchLoadedCopies()
    host.onClose(this.#patches.undo)
  }

  /** The call that a new request of undici's belongs to. */
  take(request: UndiciRequest): Started | undefined {
    // A copy that was loaded later shows itself with its first call, which no pool has had reason to queue.
    if (!this.#known.has(request.constructor)) {
      this.#known.add(request.constructor)
      this.#patchLoadedCopies()
    }
    const current = this.#current
    const started = current?.started ?? this.#start(request)
    if (current) current.started = undefined
    return started
  }

  #patchLoadedCopies(): void {
    for (const [file, loaded] of Object.entries(requireFrom().cache)) {
      const prototype: object | undefined = DISPATCHER_BASE.test(file) ? loaded?.exports?.prototype : undefined
      if (!prototype || this.#known.has(prototype)) continue
      this.#known.add(prototype)
      const dispatch = this.#dispatch.bind(this)
      this.#patches.method<object>(prototype, 'dispatch', function (original, args) {
        return dispatch(this, original, args)
      })
    }
  }

  #dispatch(dispatcher: object, original: Method<object>, [given, ...rest]: unknown[]): unknown {
    const options = Object(given) as UndiciRequest & Record<symbol, { started: Started | undefined } | undefined>
    const start = (): Started | undefined =>
      typeof options.path === 'string'
        ? this.#start({ origin: options.origin ?? originOf(dispatcher), method: options.method, path: options.path })
        : undefined
    const report = (error: unknown): undefined => void this.#host.core.reporter.error(error)
    const carried = options[this.#key] ?? { started: attempt(start, report) as Started | undefined }
    const before = this.#current
    this.#current = carried
    try {
      return original.call(dispatcher, carried.started ? { ...options, [this.#key]: carried } : given, ...rest)
    } finally {
      this.#current = before
    }
  }
}
