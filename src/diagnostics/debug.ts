import type { IncomingMessage } from 'node:http'
import { hideQueryValues } from '../http/hide-query.ts'
import { describeInvalidation } from '../invalidation/describe.ts'
import { type Decision, isBypass } from '../model/decision.ts'
import { type Refusal, reasons } from '../model/reasons.ts'
import { revalidationFailures } from '../model/revalidation.ts'
import type { InvalidationEvent } from '../model/types.ts'
import { hasClosed } from '../node/protocol.ts'
import { nameMatcher } from '../options/patterns.ts'
import { ignore } from '../support/awaitable.ts'
import { shared } from '../support/shared.ts'
import { printableUpTo } from '../support/text.ts'
import type { Reported, Reporter, RequestObserver } from './reporter.ts'

const NAME = 'pagekeep'
const MAX_URL = 200
const MAX_NOTE = 120

type Outcome = 'hit' | 'bypass' | 'stored' | 'not stored'
type Why = Pick<Decision, 'reason' | 'note' | 'revalidation'>

function inWords({ reason, note, revalidation }: Why): string {
  if (!reason) return ''
  // The note of `query-credential` is a piece of the query, of which the URL already shows all that is safe.
  const detail = note && note !== reason && reason !== 'query-credential' ? `: ${printableUpTo(note, MAX_NOTE)}` : ''
  const failure = revalidation && revalidation !== 'revalidated' && revalidationFailures[revalidation]
  return `: ${reasons[reason][0]} (${reason}${detail})${failure ? ` Not revalidated: ${failure} (${revalidation})` : ''}`
}

/** Such as `GET /posts/7 miss, stored, 4.1 ms: The page was invalidated. (invalidated)`. */
function requestLine({ exchange, isBackground, arrivedAt }: Reported, outcome: Outcome, why: Why): string {
  const target = `${printableUpTo(exchange.req.method ?? '', 20)} ${printableUpTo(hideQueryValues(exchange.url), MAX_URL)}`
  const isMiss = outcome === 'stored' || outcome === 'not stored'
  const kind = isBackground ? 'background render, ' : isMiss ? 'miss, ' : ''
  const time = performance.now() - (arrivedAt ?? performance.now())
  return `${target} ${kind}${outcome}, ${time.toFixed(1)} ms${inWords(why)}`
}

/** Such as `invalidation: a write to posts, row 7`. The error is left out, since a CDN's may quote its key. */
function invalidationLine(event: InvalidationEvent, hasFailed: boolean): string {
  const kind = `${event.automatic ? 'automatic ' : ''}${event.soft ? 'soft ' : ''}invalidation`
  return `${kind}${hasFailed ? ' failed' : ''}: ${describeInvalidation(event)}`
}

/** As the debug package reads its list: `*` is any text, and a name after `-` is left out wherever it stands. */
function isListed(list = ''): boolean {
  const names = list.split(/[\s,]+/)
  const leftOut = names.filter((name) => name.startsWith('-')).map((name) => name.slice(1))
  return nameMatcher(names)(NAME) && !nameMatcher(leftOut)(NAME)
}

/** Whether `DEBUG` or `NODE_DEBUG` asks for our output. Node reads its own variable in either case. */
function isDebugging(): boolean {
  try {
    return isListed(process.env.NODE_DEBUG?.toLowerCase()) || isListed(process.env.DEBUG)
  } catch {
    // Deno throws unless it has been allowed to read the environment.
    return false
  }
}

/** The latest decision on each request that has no line yet. A cache further in may still replace it. */
const unprinted = shared('unprinted', () => new WeakMap<IncomingMessage, Decision>())

/** A closed pipe must not end the process, as it would through `console`. The stream emits its error after the callback. */
function print(line: string): void {
  const { stderr } = process
  stderr.write(`pagekeep ${line}\n`, (error) => {
    if (error && stderr.listenerCount('error') === 0) stderr.once('error', ignore)
  })
}

/** Prints one line for each request, when its outcome is known. */
class DebugLog implements RequestObserver {
  hit(request: Reported, isStale: boolean, isRevalidated: boolean): void {
    const reason = isStale ? 'stale-while-revalidate' : isRevalidated ? 'revalidated' : undefined
    this.#settle(request, 'hit', { reason })
  }

  forwarded({ exchange, isBackground, arrivedAt = performance.now() }: Reported, decision: Decision): void {
    const { req, res } = exchange
    unprinted.set(req, decision)
    if (!isBypass(decision)) return
    const settle = (): void => {
      if (unprinted.get(req) === decision) this.#settle({ exchange, isBackground, arrivedAt }, 'bypass', decision)
    }
    // An upgrade's socket is taken from its response, which then never ends.
    if (decision.reason === 'upgrade' || hasClosed(res)) settle()
    else res.once('finish', settle).once('close', settle)
  }

  /** The reason is that of the miss: why the page that was there could not be used. */
  stored(request: Reported): void {
    const { reason, revalidation } = unprinted.get(request.exchange.req) ?? {}
    this.#settle(request, 'stored', { reason, revalidation })
  }

  skipped(request: Reported, refusal: Refusal): void {
    if (refusal.reason !== 'inner-cache') this.#settle(request, 'not stored', refusal)
  }

  #settle(request: Reported, outcome: Outcome, why: Why): void {
    unprinted.delete(request.exchange.req)
    print(requestLine(request, outcome, why))
  }
}

/** Prints requests and invalidations to stderr if the environment asks for that, and otherwise does nothing at all. */
export function startDebugOutput(reporter: Reporter): void {
  if (!isDebugging()) return
  reporter.observers.add(new DebugLog())
  reporter.on('cleared', (event) => print(invalidationLine(event, false)))
  reporter.on('clearFailed', (event) => print(invalidationLine(event, true)))
}
