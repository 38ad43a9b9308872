import type { Registrations } from '../context/context.ts'
import { type Conditions, conditionsOf } from '../http/conditional.ts'
import { mayDropBody } from '../http/protocol.ts'
import { hasReplacers } from '../options/settings.ts'
import { etagOf } from '../page/finish.ts'
import type { Page } from '../page/page.ts'
import type { Reason, Refusal } from '../report/reasons.ts'
import { type Awaitable, attempt, when } from '../support/awaitable.ts'
import { setMethod } from '../support/set-method.ts'
import type { Visit } from './admit.ts'
import type { Background } from './background.ts'
import type { Core } from './core.ts'
import type { Crowd, Turn } from './crowd.ts'
import type { Flight } from './flights.ts'
import { gate, type Substitute } from './gate.ts'
import type { Lookup } from './lookup.ts'
import { decisionOn, finishMissHead } from './miss-head.ts'
import { answerConditions, negotiate } from './negotiate.ts'
import type { Popularity } from './popularity.ts'
import { Recording } from './recording.ts'
import { Rescue } from './rescue.ts'
import { renew, validatorsToSend } from './revalidate.ts'

/** Refusals that come from one request or one moment, and say nothing about the URL's next render. */
const PASSING: ReadonlySet<Reason> = new Set<Reason>([
  'head',
  'inner-cache',
  'ignored-query',
  'incomplete',
  'invalidated',
  'file-changed',
])

export interface MissParts extends Core {
  crowd: Crowd
  background: Background
  popularity: Popularity
  onStored(page: Page): void
}

/** A request that the app answers while the cache looks on: what is done before, during and after its recording. */
export class Miss {
  readonly recording: Recording
  readonly #parts: MissParts
  readonly #visit: Visit
  readonly #lookup: Lookup
  readonly #context: Registrations
  #flight: Flight | undefined
  /** The visitor's conditions, which we answer in the app's place. */
  #conditions: Conditions | undefined
  /** The old page's validators, which the app is shown instead. */
  #validators: Conditions | undefined
  #mayRescue: boolean
  #rescue: Rescue | undefined
  /** What the app answered, once we have changed that. */
  #appStatus: number | undefined

  constructor(parts: MissParts, visit: Visit, { lookup, flight }: Turn, context: Registrations) {
    this.#parts = parts
    this.#visit = visit
    this.#lookup = lookup
    this.#context = context
    this.#flight = flight
    this.#mayRescue = lookup.use !== 'none' && !visit.isBackground
    if (!this.#isReportedLate && !visit.isBackground) parts.reporter.forwarded(visit, lookup)

    this.recording = new Recording(parts, visit, lookup.stamp, context, {
      head: () => this.#answerConditions(),
      finalHead: (result, isSentAsRecorded) =>
        finishMissHead(parts.settings, {
          visit,
          lookup,
          context,
          result,
          isSentAsRecorded,
          appStatus: this.#appStatus,
        }),
      settled: (result) =>
        attempt(
          () => this.#settle(result),
          (error) => parts.reporter.error(error),
        ),
    })
    this.#hideConditions()
    if (this.#mayRescue || this.#validators) gate(visit.exchange.res, () => this.#substitute())
    setMethod(context, 'handOver', () => this.#standDown({ reason: 'inner-cache' }))
    setMethod(context, 'onChange', () => this.#followContext())
    this.#followContext()
  }

  /** A visitor with credentials may yet turn out to be a bypass, and a mount may yet take over from `wrap`. */
  get #isReportedLate(): boolean {
    return this.#visit.credential !== undefined || this.#visit.place === 'wrap'
  }

  /** The app has failed with this status. Gives the old page if it may still be served, to pass to `replaceHead`. */
  rescue(status: number): Awaitable<Page | undefined> {
    if (!this.#mayRescue || status < 500) return undefined
    this.#mayRescue = false
    this.#rescue = new Rescue(this.#parts, this.#visit)
    return this.#rescue.find()
  }

  /** Swaps the head of the app's failure for that of the old page. */
  replaceHead(page: Page, status: number): void {
    this.#standDown({ reason: 'stale-if-error', note: String(status) })
    this.recording.capture.reset()
    this.#rescue?.serveHead(page, status)
  }

  /** Puts back the conditions for middleware above the cache. */
  restoreRequest(): void {
    const { headers } = this.#visit.exchange.req
    for (const name in this.#validators) delete headers[name]
    Object.assign(headers, this.#conditions)
  }

  /** If the app has answered our validators with a 304, gives the old page, whose head is then on the response. */
  renew(): Page | undefined {
    const { res } = this.#visit.exchange
    const { page } = this.#lookup
    if (!this.#validators || !page || res.statusCode !== 304) return undefined
    renew(res, this.#context, page, this.recording.capture)
    this.#appStatus = 304
    return page
  }

  #substitute(): Awaitable<Substitute | undefined> {
    const { req, res } = this.#visit.exchange
    if (this.recording.isDiverted) return undefined
    const renewed = this.renew()
    if (renewed) return () => renewed.body
    const status = res.statusCode
    return when(
      this.rescue(status),
      (page) =>
        page &&
        (() => {
          this.replaceHead(page, status)
          return negotiate(req, res, page)
        }),
    )
  }

  /** An app that saw them would answer 304, and leave nothing to store. */
  #hideConditions(): void {
    const { method, credential, key, exchange } = this.#visit
    const mayStore = !credential || this.#lookup.page !== undefined || this.#context.route.public
    if (this.#conditions || this.#validators || method !== 'GET' || !mayStore || this.#parts.crowd.unstorable.has(key))
      return
    this.#conditions = conditionsOf(exchange.req.headers)
    for (const name in this.#conditions) delete exchange.req.headers[name]
    this.#validators = validatorsToSend(this.#lookup, this.#parts.settings.now())
    Object.assign(exchange.req.headers, this.#validators)
  }

  #answerConditions(): void {
    const { res } = this.#visit.exchange
    const { isSentAsRecorded, body } = this.recording
    if (!this.#conditions || !isSentAsRecorded || !mayDropBody(res)) return
    // Whether a page is one visitor's is known only once replacers have seen it.
    if (this.#context.markers?.slots.size || hasReplacers(this.#parts.settings)) return
    // The visitor may hold our ETag, from a page that has been rendered again with the same result.
    const ours = body && !res.hasHeader('etag') ? etagOf(body) : undefined
    if (ours) res.setHeader('ETag', ours)
    if (answerConditions(res, this.#conditions)) this.#appStatus ??= 200
    else if (ours) res.removeHeader('etag')
  }

  /** A route's rules tell early whether the render is worth waiting for. */
  #followContext(): void {
    const { refusal, route, tagSet } = this.#context
    const { crowd } = this.#parts
    if (refusal) {
      // A route that opts out answers its own conditions.
      if (refusal.reason === 'opted-out') this.restoreRequest()
      if (this.#speaksForUrl(refusal)) crowd.unstorable.add(this.#visit.key)
      this.#flight?.land()
      return
    }
    if (route.public && this.#visit.credential && !this.recording.isSettled) {
      this.#flight ??= crowd.lead(this.#visit, this.#lookup)
      this.#hideConditions()
    }
    if (this.#flight) Object.assign(this.#flight, { tags: tagSet, isPublic: route.public === true })
  }

  #standDown(refusal: Refusal): void {
    this.restoreRequest()
    this.#validators = undefined
    this.#mayRescue = false
    this.#context.onChange = undefined
    this.recording.standDown(refusal)
  }

  #speaksForUrl({ reason }: Refusal): boolean {
    const { hasIgnoredParams, credential, headers } = this.#visit
    return !PASSING.has(reason) && !hasIgnoredParams && !credential && headers.range === undefined
  }

  #settle(result: Page | Refusal): void {
    const { reporter, crowd, background, settings } = this.#parts
    const visit = this.#visit
    const isWorthWaiting =
      'reason' in result ? !this.#speaksForUrl(result) : result.lifetime.revalidateUntil > settings.now()
    if (!isWorthWaiting) crowd.unstorable.add(visit.key)
    else if (!('reason' in result)) crowd.unstorable.delete(visit.key)
    const isHandedToMount = 'reason' in result && result.reason === 'inner-cache' && visit.place === 'wrap'
    // The mount that takes a background render over leads the same flight.
    if (!(isHandedToMount && visit.isBackground)) this.#flight?.land()
    if (isHandedToMount) return

    if (this.#context.error !== undefined) reporter.error(this.#context.error)
    if (this.#isReportedLate && !visit.isBackground)
      reporter.forwarded(visit, result === visit.credential ? decisionOn(visit, this.#lookup, result) : this.#lookup)
    if (!('reason' in result)) {
      this.#parts.onStored(result)
      this.#parts.popularity.note(visit, result)
      reporter.stored(visit, result)
    } else if (result !== visit.credential) {
      reporter.skipped(visit, result)
      if (result.reason === 'ignored-query' && !crowd.unstorable.has(visit.key)) background.render(visit, this.#lookup)
    }
  }
}
