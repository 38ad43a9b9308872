import type { IncomingMessage } from 'node:http'
import type { Reporter, RequestLog } from '../../diagnostics/reporter.ts'
import type { Reported } from '../../diagnostics/request-event.ts'
import { type Decision, isBypass } from '../../model/decision.ts'
import type { Refusal } from '../../model/reasons.ts'
import { hasClosed } from '../../node/protocol.ts'
import { ignore } from '../../support/awaitable.ts'
import { shared } from '../../support/shared.ts'
import { isDebugging } from './enabled.ts'
import { invalidationLine, type Outcome, requestLine, type Why } from './lines.ts'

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
class DebugLog implements RequestLog {
  hit(request: Reported, isStale: boolean): void {
    this.#settle(request, 'hit', isStale ? { reason: 'stale-while-revalidate' } : {})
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
    this.#settle(request, 'stored', { reason: unprinted.get(request.exchange.req)?.reason })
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
  reporter.log = new DebugLog()
  reporter.on('cleared', (event) => print(invalidationLine(event, false)))
  reporter.on('clearFailed', (event) => print(invalidationLine(event, true)))
}
