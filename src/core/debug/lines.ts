import type { Reported } from '../../diagnostics/request-event.ts'
import { hideQueryValues } from '../../http/hide-query.ts'
import { describeInvalidation } from '../../invalidation/describe.ts'
import type { Decision } from '../../model/decision.ts'
import { reasons } from '../../model/reasons.ts'
import type { InvalidationEvent } from '../../model/types.ts'
import { printableUpTo } from '../../support/text.ts'

const MAX_URL = 200
const MAX_NOTE = 120

export type Outcome = 'hit' | 'bypass' | 'stored' | 'not stored'
export type Why = Pick<Decision, 'reason' | 'note'>

function inWords({ reason, note }: Why): string {
  if (!reason) return ''
  // The note of `query-credential` is a piece of the query, of which the URL already shows all that is safe.
  const detail = note && note !== reason && reason !== 'query-credential' ? `: ${printableUpTo(note, MAX_NOTE)}` : ''
  return `: ${reasons[reason][0]} (${reason}${detail})`
}

/** Such as `GET /posts/7 miss, stored, 4.1 ms: The page was invalidated. (invalidated)`. */
export function requestLine({ exchange, isBackground, arrivedAt }: Reported, outcome: Outcome, why: Why): string {
  const target = `${printableUpTo(exchange.req.method ?? '', 20)} ${printableUpTo(hideQueryValues(exchange.url), MAX_URL)}`
  const isMiss = outcome === 'stored' || outcome === 'not stored'
  const kind = isBackground ? 'background render, ' : isMiss ? 'miss, ' : ''
  const time = performance.now() - (arrivedAt ?? performance.now())
  return `${target} ${kind}${outcome}, ${time.toFixed(1)} ms${inWords(why)}`
}

/** Such as `invalidation: a write to posts, row 7`. The error is left out, since a CDN's may quote its key. */
export function invalidationLine(event: InvalidationEvent, hasFailed: boolean): string {
  const kind = `${event.automatic ? 'automatic ' : ''}${event.soft ? 'soft ' : ''}invalidation`
  return `${kind}${hasFailed ? ' failed' : ''}: ${describeInvalidation(event)}`
}
