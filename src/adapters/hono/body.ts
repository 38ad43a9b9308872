import { pipeline, Readable } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import type { BufferedBody } from '../../core/forward.ts'
import { encodingIn } from '../../http/encodings.ts'
import type { Page } from '../../model/page.ts'
import type { BodyTransform } from '../../node/body-transform.ts'
import type { BodyObserver } from '../../node/intercept.ts'
import { ignore } from '../../support/awaitable.ts'
import type { RenderState } from '../../tracking/render-state.ts'
import { isByteStream, overhear, readAhead } from '../web-streams.ts'
import type { HonoExchange } from './exchange.ts'
import { type Body, hasSameBody, respond } from './head.ts'
import { servePage } from './serve.ts'

/** The body of the app's Response, on its way back to middleware above the cache. Its head is on Node's response. */
export class HonoBody implements BufferedBody {
  readonly isBuffered = true
  readonly #exchange: HonoExchange
  #body: Body = null
  #wasStreamed = false
  /** An old page that is served like a hit. */
  #page: Page | undefined
  #response: Response | undefined

  constructor(exchange: HonoExchange) {
    this.#exchange = exchange
  }

  /** A stream that has all its chunks at hand becomes a whole body, unless `keepsStream`. */
  async take({ body, headers }: Response, keepsStream: boolean): Promise<void> {
    if (!body) return
    this.#wasStreamed = !isByteStream(body)
    // @hono/node-server would give a whole body a length too, which no client accepts beside this header.
    const isKept = headers.has('transfer-encoding') || (keepsStream && this.#wasStreamed)
    this.#body = isKept ? body : await readAhead(body)
    this.#wasStreamed ||= this.#body instanceof ReadableStream
  }

  async transform(transform: BodyTransform): Promise<void> {
    const { res } = this.#exchange
    const body = this.#body
    transform.markApplied()
    if (!body || !transform.mayHoldMarkers(body instanceof ReadableStream)) return
    const filter = transform.createStream(encodingIn(res.getHeader('content-encoding')))
    if (res.hasHeader('content-length')) res.removeHeader('content-length')
    if (body instanceof ReadableStream) {
      // Hono hears of an error through the last stream.
      pipeline(Readable.from(body), filter, ignore)
      this.#body = Readable.toWeb(filter) as ReadableStream<Uint8Array>
    } else this.#body = await buffer(filter.end(body))
  }

  replace(page: Page, isRecorded: boolean): void {
    if (this.#body instanceof ReadableStream) this.#body.cancel().catch(ignore)
    this.#body = page.body
    this.#wasStreamed = false
    if (!isRecorded) this.#page = page
  }

  copyTo(observer: BodyObserver, render: RenderState): void {
    const { request: c, res } = this.#exchange
    const body = this.#body
    const encoding = res.getHeader('content-encoding')
    const isSent = (): boolean =>
      this.#response !== undefined && hasSameBody(c, this.#response) && res.getHeader('content-encoding') === encoding
    const sink = observer.divert('bytes', isSent)
    if (!sink) return
    const end = (): void => (this.#isSpoilt(render) ? sink.cut() : sink.end())
    if (body instanceof ReadableStream) this.#body = overhear(body, (chunk) => sink.chunk(chunk), end)
    else {
      if (body) sink.chunk(body, true)
      end()
    }
  }

  /** Gives the head and the body back to Hono. */
  handBack(): void {
    const exchange = this.#exchange
    if (this.#page) servePage(exchange, this.#page)
    else this.#response = respond(exchange.request, exchange.res, this.#body)
  }

  /** Whether the stream failed in silence, or holds fragments that were printed too late to be put in before the copy. */
  #isSpoilt({ markers, hasPrintedError }: RenderState): boolean {
    const hasLateFragments = markers !== undefined && markers.fragments.size > 0 && !markers.areFragmentsFilled
    return this.#wasStreamed && (hasPrintedError || hasLateFragments)
  }
}
