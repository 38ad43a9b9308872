import { withPieces } from '../../core/dynamic/template.ts'
import { serveHead } from '../../core/serve/head.ts'
import { chooseEncoding, negotiate } from '../../core/serve/negotiate.ts'
import { joined } from '../../http/headers.ts'
import { cacheStatus, type Hit } from '../../model/decision.ts'
import type { Page, PreparedHead } from '../../model/page.ts'
import { intercept } from '../../node/intercept.ts'
import { preparedHead } from '../../node/prepared-head.ts'
import type { Settings } from '../../options/settings.ts'
import { memoize } from '../../support/memoize.ts'
import type { HonoExchange } from './exchange.ts'
import { type BodyInit, hasSameBody, respond, setResponse } from './head.ts'

/**
 * Serves a page whose head is on Node's response. Middleware above finds the whole page in `c.res`, as it did on the miss.
 * Only if it leaves that alone do our validator, ranges and encodings describe what goes out, so they are applied last.
 */
export function servePage({ request: c, req, res }: HonoExchange, page: Page): void {
  const encoding = res.getHeader('content-encoding')
  const response = respond(c, res, page.body)
  // An outer app, or a wrapper of `app.fetch`, changes a response without touching `c`.
  const looksSame = (): boolean =>
    res.statusCode === page.status &&
    res.getHeader('content-encoding') === encoding &&
    (req.method === 'HEAD' || Number(res.getHeader('content-length')) === page.body.length)
  const send = (): Buffer | undefined => negotiate(req, res, page)
  intercept(res, { hold: () => (looksSame() && hasSameBody(c, response) ? send : undefined) })
}

const recordOf = memoize(({ lines }: PreparedHead) => {
  const record: Record<string, string> = {}
  for (let at = 0; at < lines.length; at += 2) record[lines[at] as string] = joined(lines[at + 1])
  return record
}, new WeakMap())

/** With no middleware above the cache, an ordinary request gets a head that was made beforehand. */
function preparedResponse(settings: Settings, { req, res }: HonoExchange, hit: Hit): Response | undefined {
  const { page, decision } = hit
  const { headers } = req
  const isOrdinary = (headers['if-none-match'] ?? headers['if-modified-since'] ?? headers.range) === undefined
  const isAsStored = page.status === 200 && !page.dynamic && !settings.serverTiming && decision.reason === undefined
  if (!isOrdinary || !isAsStored || res.getHeaderNames().length > 0) return undefined
  const encoding = chooseEncoding(headers, page)
  const head = preparedHead(page, encoding)
  if (!head) return undefined
  const record = Object.assign({}, recordOf(head))
  record.Age = String(hit.age)
  if (settings.cacheStatus) record['Cache-Status'] = cacheStatus(decision)
  return new Response((encoding ? page.encodings[encoding] : page.body) as BodyInit, { headers: record })
}

export function serveHit(settings: Settings, exchange: HonoExchange, hit: Hit, isFirst: boolean): void {
  const prepared = isFirst && preparedResponse(settings, exchange, hit)
  if (prepared) setResponse(exchange.request, prepared)
  else {
    serveHead(settings, exchange.res, hit)
    servePage(exchange, withPieces(hit.page, hit.pieces))
  }
}
