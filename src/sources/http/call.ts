import { deltaOf, parseCacheControl } from '../../http/cache-control.ts'
import { type HeaderValues, joined } from '../../http/headers.ts'
import type { Refusal } from '../../model/reasons.ts'
import { printableUpTo } from '../../support/text.ts'
import type { Context } from '../../tracking/context.ts'
import { storage } from '../../tracking/storage.ts'
import type { SourceHost } from '../host.ts'
import type { Instrumentation } from '../instrumentation.ts'
import { Operation } from '../operation.ts'
import type { Outgoing } from '../outgoing.ts'
import { redirectTag, tagsOfAnswer, wholeOrigin } from './tags.ts'

const MAX_NAME_LENGTH = 200
const REDIRECTS: ReadonlySet<number> = new Set([301, 302, 303, 307, 308])

const isFailure = (status: number): boolean => status >= 500 || [401, 403, 408, 429].includes(status)

/** What the calls that one `trackHttp` sees have in common. */
export interface Tracking {
  host: SourceHost
  instrumentation: Instrumentation
  tagHeaders: readonly string[]
}

/** How long the API says that its answer stays fresh. Its `private` and `no-cache` are about the site's own token. */
function freshnessMs(headers: HeaderValues): number | undefined {
  const directives = parseCacheControl(headers['cache-control'])
  const lifetime = deltaOf(directives.get('s-maxage')) || deltaOf(directives.get('max-age'))
  return lifetime ? lifetime - (deltaOf(joined(headers.age)) ?? 0) : undefined
}

/** A request that is not a GET renders nothing, unless its method is one that the cache stores. */
function isRendering({ core }: SourceHost, context: Context | undefined): boolean {
  const method = context?.render.exchange?.req.method
  if (!context || context.part || method === undefined) return context !== undefined
  return method === 'GET' || method === 'HEAD' || core.settings.methods.has(method)
}

/** One call to a tracked origin, or to where one has redirected. It is made in the async context of its caller. */
export class Call {
  /** The tracked origin. */
  readonly origin: string
  readonly context = storage.getStore() as Context | undefined
  /** The origin that was asked. */
  readonly #asked: string
  readonly #tracking: Tracking
  readonly #operation: Operation
  /** Its method and URL, without the query. */
  readonly #name: string
  #isUnrecordedWrite: boolean
  #status: number | undefined
  #isComplete: (() => boolean) | undefined

  constructor(tracking: Tracking, origin: string, asked: string, { method, path }: Outgoing['request']) {
    const url = asked + path.replace(/^https?:\/\/[^/]*/, '')
    this.origin = origin
    this.#asked = asked
    this.#tracking = tracking
    this.#operation = new Operation(tracking.instrumentation)
    this.#name = printableUpTo(`${method} ${url.split(/[?#]/, 1)[0]}`, MAX_NAME_LENGTH)
    const isSafe = method === 'GET' || method === 'HEAD'
    this.#isUnrecordedWrite = !isSafe && !isRendering(tracking.host, this.context)
    this.#operation.eachReader((_host, { dependencies }) => dependencies.checkAtEnd(() => this.#refusal()))
  }

  /** Notes the head of the answer. `isComplete` says whether all of its body has come. Gives the origin it redirects to. */
  answered(status: number, headers: HeaderValues, isComplete: () => boolean): string | undefined {
    const { origin } = this
    const location = REDIRECTS.has(status) ? joined(headers.location) : ''
    this.#status = status
    // Clients drop the body of a redirect, and apps that of a 404.
    this.#isComplete = status < 300 ? isComplete : undefined
    this.#operation.guard(() => {
      const tags = location ? [redirectTag(origin)] : tagsOfAnswer(origin, headers, this.#tracking.tagHeaders)
      this.#operation.read({ tags, maxAgeMs: freshnessMs(headers), call: this.#name })
    })
    this.ended()
    return location ? URL.parse(location, this.#asked)?.origin : undefined
  }

  /** Invalidates the origin's pages if this was a write. One that got no answer may yet take effect. */
  ended(): void {
    if (!this.#isUnrecordedWrite) return
    this.#isUnrecordedWrite = false
    const operation = this.#operation
    const transaction = operation.begin()
    operation.guard(() => {
      operation.write({ tags: () => wholeOrigin(this.origin), names: [] }, transaction)
      const recorded = operation.enter(transaction, this.#status === undefined ? 'in-doubt' : 'committed')
      operation.holdResponse(this.#tracking.instrumentation.inTime(recorded))
    })
  }

  #refusal(): Refusal | undefined {
    const status = this.#status
    const isWhole = status !== undefined && this.#isComplete?.() !== false
    if (isWhole && !isFailure(status)) return undefined
    return { reason: 'upstream-failed', note: `${this.#name}: ${isWhole ? status : 'no whole answer'}` }
  }
}
