import type { Registrations } from '../context/context.ts'
import { mediaType, readHeaders } from '../http/headers.ts'
import { cdnHeader, withCdnKeys } from '../invalidation/cdn.ts'
import { hasReplacers, type Settings } from '../options/settings.ts'
import { isText } from '../page/compressible.ts'
import type { Page } from '../page/page.ts'
import type { Decision } from '../report/decision.ts'
import type { Refusal } from '../report/reasons.ts'
import type { Visit } from './admit.ts'
import type { Lookup } from './lookup.ts'
import { addOwnHeaders } from './negotiate.ts'
import { announce, markPersonal, markPrivate } from './serve.ts'

/** A miss as its head leaves. */
export interface Leaving {
  visit: Visit
  lookup: Lookup
  context: Registrations
  /** There is none yet while the body streams. */
  result: Page | Refusal | undefined
  isSentAsRecorded: boolean
  appStatus: number | undefined
}

/** Adds what the cache has to say to the head of the app's own response. */
export function finishMissHead(settings: Settings, leaving: Leaving): void {
  const { visit, context, result } = leaving
  const { res } = visit.exchange
  const isDynamic = result ? 'dynamic' in result && result.dynamic : mayStreamReplaced(settings, leaving)
  if (context.markers?.slots.size || isDynamic) markPersonal(res)
  else if (visit.identity.user !== undefined) markPrivate(res)
  else tellCdn(settings, leaving)
  if (result && !('reason' in result) && leaving.isSentAsRecorded) addOwnHeaders(res, result)
  const decision = decisionOn(visit, leaving.lookup, result)
  if (leaving.appStatus !== res.statusCode) decision.status = leaving.appStatus
  announce(settings, res, decision)
}

/** A response that is still streaming counts as stored, since its head cannot wait for its end. */
export function decisionOn(visit: Visit, { forward, reason }: Lookup, result: Leaving['result']): Decision {
  if (result && 'reason' in result) {
    return { forward: result === visit.credential ? 'bypass' : forward, reason: result.reason, note: result.note }
  }
  return visit.hasIgnoredParams ? { forward, reason: 'ignored-query' } : { forward, reason, stored: true }
}

/** The head of a streamed page leaves before replacers have seen its body. */
function mayStreamReplaced(settings: Settings, { visit, context: { secrets } }: Leaving): boolean {
  if (!hasReplacers(settings) || !secrets) return false
  const headers = readHeaders(visit.exchange.res)
  return (
    isText(mediaType(headers['content-type'])) &&
    (settings.replacers.length > 0 ||
      (settings.replacesTokens && secrets.tokens().length > 0) ||
      (settings.replacesNonces && secrets.nonces(headers).length > 0))
  )
}

/** A CDN may keep a response that we do not, so any that is not one visitor's gets its tags. */
function tellCdn(settings: Settings, { visit, context, result }: Leaving): void {
  const { res } = visit.exchange
  if (!settings.cdn || (result !== undefined && result === visit.credential)) return
  const isWhole = result !== undefined && !('reason' in result)
  const header = cdnHeader(settings, [...settings.tags, ...context.tagSet], context.fragments, isWhole)
  if (header) res.setHeader(...withCdnKeys(header, res.getHeader(header[0])))
}
