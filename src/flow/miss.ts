import type { ServerResponse } from 'node:http'
import type { Registrations } from '../context/context.ts'
import { personalise } from '../dynamic/template.ts'
import { type Conditions, conditionsOf } from '../http/conditional.ts'
import { setCookieNames } from '../http/cookies.ts'
import { mediaType, readHeaders } from '../http/headers.ts'
import { cdnHeader, withCdnKeys } from '../invalidation/cdn.ts'
import { isText } from '../page/compressible.ts'
import { etagOf } from '../page/finish.ts'
import type { Dynamic, Page } from '../page/page.ts'
import type { Decision } from '../report/decision.ts'
import type { Reason, Refusal } from '../report/reasons.ts'
import { type Awaitable, attempt, when } from '../support/awaitable.ts'
import type { Visit } from './admit.ts'
import type { Background } from './background.ts'
import type { Core } from './core.ts'
import type { Crowd, Turn } from './crowd.ts'
import type { Flight } from './flights.ts'
import { gate, type Substitute } from './gate.ts'
import { type Lookup, lookUp } from './lookup.ts'
import { addOwnHeaders, answerConditions, negotiate } from './negotiate.ts'
import type { Popularity } from './popularity.ts'
import { Recording } from './recording.ts'
import { renew, validatorsToSend } from './revalidate.ts'
import { announce, hitOn, markPersonal, markPrivate, serveHead } from './serve.ts'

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

function setCookies(res: ServerResponse): string[] {
  return [res.getHeader('set-cookie') ?? []].flat().map(String)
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
  /** The last Set-Cookie for each name, which is the one that goes with the latest token. */
  readonly #tokenCookies = new Map<string, string>()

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
      finalHead: (result) => this.#announce(result),
      settled: (result) =>
        attempt(
          () => this.#settle(result),
          (error) => parts.reporter.error(error),
        ),
    })
    this.#hideConditions()
    if (this.#mayRescue || this.#validators) gate(visit.exchange.res, () => this.#substitute())
    context.handOver = () => this.#standDown({ reason: 'inner-cache' })
    context.onChange = () => this.#followContext()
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
    // Looked up afresh, since it may have been invalidated while the app was failing.
    return attempt(
      () =>
        when(lookUp(this.#parts, this.#visit), ({ use, page }) => {
          if (use === 'none' || !page) return undefined
          return page.dynamic ? this.#personalise(page, page.dynamic) : page
        }),
      (error) => void this.#parts.reporter.error(error),
    )
  }

  /** Making a CSRF token may set its cookie, which has to outlast the failure's head. */
  #personalise(page: Page, dynamic: Dynamic): Awaitable<Page> {
    const { exchange } = this.#visit
    const { settings } = this.#parts
    const before = setCookies(exchange.res)
    // The token may be one that the failed render left in the view locals. Its cookie is among the ignored ones.
    const hasToken = dynamic.slots.some(([, slot]) => 'secret' in slot && slot.secret === 'csrf')
    return when(personalise(this.#parts, exchange, page, dynamic), (own) => {
      for (const line of setCookies(exchange.res)) {
        const [name = ''] = setCookieNames(line)
        if (!before.includes(line) || (hasToken && settings.isIgnoredCookie(name))) this.#tokenCookies.set(name, line)
      }
      return own
    })
  }

  /** Swaps the head of the app's failure for that of the old page. */
  replaceHead(page: Page, status: number): void {
    const { settings } = this.#parts
    this.#standDown({ reason: 'stale-if-error', note: String(status) })
    this.recording.resetHeaders()
    const { res } = this.#visit.exchange
    for (const line of this.#tokenCookies.values()) {
      if (!setCookies(res).includes(line)) res.appendHeader('Set-Cookie', line)
    }
    serveHead(settings, res, hitOn(page, settings.now(), { forward: 'stale', status, reason: 'stale-if-error' }))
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
    renew(res, this.#context, page)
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

  /** Whether a page is one visitor's is known only once replacers have seen it. */
  get #mayBeReplaced(): boolean {
    const { replacers, replacesTokens, replacesNonces } = this.#parts.settings
    return replacers.length > 0 || replacesTokens || replacesNonces
  }

  /** The head of a streamed page leaves before replacers have seen its body. */
  #mayStreamReplaced(): boolean {
    const { replacers, replacesTokens, replacesNonces } = this.#parts.settings
    const { secrets } = this.#context
    if (!this.#mayBeReplaced || !secrets) return false
    const headers = readHeaders(this.#visit.exchange.res)
    return (
      isText(mediaType(headers['content-type'])) &&
      (replacers.length > 0 ||
        (replacesTokens && secrets.tokens().length > 0) ||
        (replacesNonces && secrets.nonces(headers).length > 0))
    )
  }

  #answerConditions(): void {
    const { res } = this.#visit.exchange
    const { isSentAsRecorded, body } = this.recording
    if (!this.#conditions || !isSentAsRecorded || this.#context.markers?.slots.size || this.#mayBeReplaced) return
    // The visitor may hold our ETag, from a page that has been rendered again with the same result.
    const ours = body && !res.hasHeader('etag') ? etagOf(body) : undefined
    if (ours) res.setHeader('ETag', ours)
    if (!answerConditions(res, this.#conditions) && ours) res.removeHeader('etag')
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

  #announce(result: Page | Refusal | undefined): void {
    const { res } = this.#visit.exchange
    const isDynamic = result ? 'dynamic' in result && result.dynamic : this.#mayStreamReplaced()
    if (this.#context.markers?.slots.size || isDynamic) markPersonal(res)
    else if (this.#visit.identity.user !== undefined) markPrivate(res)
    else this.#tellCdn(result)
    if (result && !('reason' in result) && this.recording.isSentAsRecorded) addOwnHeaders(res, result)
    announce(this.#parts.settings, res, this.#decisionOn(result))
  }

  /** A CDN may keep a response that we do not, so any that is not one visitor's gets its tags. */
  #tellCdn(result: Page | Refusal | undefined): void {
    const { settings } = this.#parts
    const { res } = this.#visit.exchange
    if (!settings.cdn || (result !== undefined && result === this.#visit.credential)) return
    const header = cdnHeader(
      settings,
      [...settings.tags, ...this.#context.tagSet],
      this.#context.fragments,
      result !== undefined && !('reason' in result),
    )
    if (header) res.setHeader(...withCdnKeys(header, res.getHeader(header[0])))
  }

  /** A response that is still streaming counts as stored, since its head cannot wait for its end. */
  #decisionOn(result: Page | Refusal | undefined): Decision {
    const { forward, reason } = this.#lookup
    if (result && 'reason' in result) {
      return {
        forward: result === this.#visit.credential ? 'bypass' : forward,
        reason: result.reason,
        note: result.note,
      }
    }
    return this.#visit.hasIgnoredParams ? { forward, reason: 'ignored-query' } : { forward, reason, stored: true }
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
      reporter.forwarded(visit, result === visit.credential ? this.#decisionOn(result) : this.#lookup)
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
