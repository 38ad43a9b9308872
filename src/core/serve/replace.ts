import type { ServerResponse } from 'node:http'
import { setCookieNames } from '../../http/cookies.ts'
import { joined, mergeVary } from '../../http/headers.ts'
import type { Exchange } from '../../model/exchange.ts'
import type { Page } from '../../model/page.ts'
import { setLength, setStatus } from '../../node/protocol.ts'
import type { Awaitable } from '../../support/awaitable.ts'
import { attempt, when } from '../../support/awaitable.ts'
import { Dependencies } from '../../tracking/dependencies.ts'
import { personalise, withPieces } from '../dynamic/template.ts'
import { lookUp } from '../lookup.ts'
import type { Recorder } from '../record/recorder.ts'
import type { Runtime } from '../runtime.ts'
import { hitOn, serveHead } from './head.ts'

/** An old page that goes out in place of the app's answer. */
export interface Replacement {
  page: Page
  /** Whether it is recorded like a render, rather than served like a hit. */
  isRecorded: boolean
  applyHead(): void
}

/** Gives the old page to send in place of an answer with this status, if any. It does not reject. */
export type FindReplacement = (status: number) => Awaitable<Replacement | undefined>

/**
 * The old page stands in if the app answers its validators with a 304 (RFC 9111 §4.3.4), or fails (RFC 5861 §4). After a
 * failure it is looked for only once.
 */
export function replacementFinder(runtime: Runtime, recorder: Recorder): FindReplacement {
  const { request, lookup, conditions } = recorder
  const { page: old } = lookup
  let mayLook = lookup.use !== 'none' && !request.isBackground
  return (status) => {
    if (recorder.hasStoodDown) return undefined
    if (status === 304 && old && conditions.validators)
      return { page: old, isRecorded: true, applyHead: () => restoreHead(recorder, old) }
    if (!mayLook || status < 500) return undefined
    mayLook = false
    return attempt(
      () =>
        // Afresh, since the page may have been invalidated while the app was failing.
        when(lookUp(runtime, request), ({ use, page }) =>
          use === 'none' || !page ? undefined : staleIfError(runtime, recorder, page, status),
        ),
      (error) => void runtime.reporter.error(error),
    )
  }
}

/** These describe the stored bytes, which a 304 cannot change (RFC 9111 §3.2). */
const OF_THE_BODY = ['content-length', 'content-encoding', 'content-md5', 'content-range', 'etag', 'transfer-encoding']

function restoreHead({ request, context, capture, conditions }: Recorder, page: Page): void {
  const { res } = request.exchange
  conditions.appStatus = 304
  setStatus(res, page.status, page.statusMessage)
  for (const name of [...OF_THE_BODY, ...page.removedHeaders]) res.removeHeader(name)
  for (const [name, value, append] of page.headers) {
    const lowerName = name.toLowerCase()
    // What the page overrode, such as a looser security policy from above, it overrides again.
    const isSettled = res.hasHeader(name) && (append || capture.setBelow.has(lowerName))
    // The body varies as it did, though an early 304 may have only the Vary that middleware added.
    if (lowerName === 'vary') res.setHeader(name, mergeVary(res.getHeader(name), value))
    else if (!isSettled && lowerName !== 'date') res.setHeader(name, structuredClone(value))
    else if (append && !joined(res.getHeader(name)).endsWith(joined(value))) res.appendHeader(name, value)
  }
  setLength(res, page.body.length)
  // A handler that answered early has registered nothing.
  context.dependencies.merge(Dependencies.of(page))
}

function setCookies(res: ServerResponse): string[] {
  return [res.getHeader('set-cookie') ?? []].flat().map(String)
}

function staleIfError(runtime: Runtime, recorder: Recorder, stored: Page, status: number): Awaitable<Replacement> {
  const { settings } = runtime
  const { exchange } = recorder.request
  const before = setCookies(exchange.res)
  const filled = stored.dynamic && personalise(runtime, exchange, stored, recorder.lookup.stamp)
  return when(filled, (pieces) => {
    const page = withPieces(stored, pieces)
    const cookies = tokenCookies(runtime, exchange, stored, before)
    const applyHead = (): void => {
      const { res } = exchange
      recorder.standDown({ reason: 'stale-if-error', note: String(status) })
      recorder.capture.reset()
      for (const line of cookies) if (!setCookies(res).includes(line)) res.appendHeader('Set-Cookie', line)
      serveHead(settings, res, hitOn(page, settings.now(), { forward: 'stale', status, reason: 'stale-if-error' }))
    }
    return { page, isRecorded: false, applyHead }
  })
}

/** Making a CSRF token may set its cookie, which has to outlast the failure's head. Of each name, the last counts. */
function tokenCookies({ settings }: Runtime, { res }: Exchange, { dynamic }: Page, before: string[]): string[] {
  // The token may be one that the failed render left in the view locals. Its cookie is among the ignored ones.
  const hasToken = dynamic?.slots.some(([, slot]) => 'secret' in slot && slot.secret === 'csrf')
  const byName = new Map<string, string>()
  for (const line of setCookies(res)) {
    const [name = ''] = setCookieNames(line)
    if (!before.includes(line) || (hasToken && settings.isIgnoredCookie(name))) byName.set(name, line)
  }
  return [...byName.values()]
}
