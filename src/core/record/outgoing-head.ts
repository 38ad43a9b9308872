import { mediaType, readHeaders } from '../../http/headers.ts'
import { cdnHeader } from '../../invalidation/cdn.ts'
import type { Decision } from '../../model/decision.ts'
import type { Page } from '../../model/page.ts'
import type { Refusal } from '../../model/reasons.ts'
import { hasReplacers, type Settings } from '../../options/settings.ts'
import type { Context } from '../../tracking/context.ts'
import { allowForLateHoles } from '../dynamic/transforms.ts'
import type { Lookup } from '../lookup.ts'
import type { CacheRequest } from '../policy/classify.ts'
import { announce, markPersonal, markPrivate, markStale } from '../serve/head.ts'
import { addOwnHeaders } from '../serve/negotiate.ts'
import { isText } from './compress.ts'
import type { HiddenConditions } from './conditions.ts'

interface Miss {
  request: CacheRequest
  lookup: Lookup
  context: Context
  conditions: HiddenConditions
}

/** There is none yet while the body streams. */
type Result = Page | Refusal | undefined

/** Adds what the cache has to say to the head of the app's own response. */
export function finishHead(settings: Settings, miss: Miss, result: Result, isSentAsRecorded: boolean): void {
  const { request, context, conditions } = miss
  const { res } = request.exchange
  if (context.render.markers?.slots.size) markPersonal(res)
  else if (!settings.shadow) markAudience(settings, miss, result)
  allowForLateHoles(res, settings.now())
  if (result && !settings.shadow) {
    if (isOutdated(result)) markStale(res)
    if (!('reason' in result) && isSentAsRecorded) addOwnHeaders(res, result)
  }
  const decision = decisionOn(miss, result)
  if (conditions.appStatus !== res.statusCode) decision.status = conditions.appStatus
  announce(settings, res, decision)
}

/** Tells the caches further out whose page it is. */
function markAudience(settings: Settings, miss: Miss, result: Result): void {
  const { exchange, identity } = miss.request
  const isDynamic = result ? 'dynamic' in result && result.dynamic : mayStreamReplaced(settings, miss)
  if (isDynamic) markPersonal(exchange.res)
  else if (identity.user !== undefined) markPrivate(exchange.res)
  else tellCdn(settings, miss, result)
}

/** A response that is still streaming counts as stored, since its head cannot wait for its end. */
export function decisionOn({ request, lookup: { forward, reason } }: Miss, result: Result): Decision {
  if (result && 'reason' in result) {
    return { forward: result === request.credential ? 'bypass' : forward, reason: result.reason, note: result.note }
  }
  return request.hasIgnoredParams && !result ? { forward, reason: 'ignored-query' } : { forward, reason, stored: true }
}

/** What it was made from changed during the render, so a CDN that has just been purged must not refill with it. */
function isOutdated(result: Result): boolean {
  return result !== undefined && 'reason' in result && ['invalidated', 'file-changed'].includes(result.reason)
}

/** The head of a streamed page leaves before replacers have seen its body. */
function mayStreamReplaced(settings: Settings, { request, context }: Miss): boolean {
  const { secrets } = context.render
  if (!hasReplacers(settings) || !secrets) return false
  const headers = readHeaders(request.exchange.res)
  return (
    isText(mediaType(headers['content-type'])) &&
    (settings.replacers.length > 0 ||
      (settings.replacesTokens && secrets.tokens().length > 0) ||
      (settings.replacesNonces && secrets.nonces(headers).length > 0))
  )
}

/** A CDN may keep a response that we do not, so any that is not one visitor's gets its tags. */
function tellCdn(settings: Settings, { request, context, conditions }: Miss, result: Result): void {
  const { res } = request.exchange
  if (!settings.cdn || (result !== undefined && result === request.credential)) return
  const isWhole = result !== undefined && !('reason' in result)
  const { tags, fragments } = context.dependencies
  const listed = { tags: [...settings.tags, ...tags], fragments: [...fragments] }
  const header = cdnHeader(settings, listed, readHeaders(res), isWhole, conditions.appStatus === 304)
  if (header) res.setHeader(...header)
}
