import type { IncomingMessage, ServerResponse } from 'node:http'
import { encodedTag } from '../http/encodings.ts'
import { joined } from '../http/headers.ts'
import { mergeVary } from '../http/vary.ts'
import type { Settings } from '../options/settings.ts'
import type { Page, PreparedHead } from '../page/page.ts'
import { cacheStatus } from '../report/decision.ts'
import { chooseEncoding, negotiate } from './negotiate.ts'
import { type Hit, serveHead } from './serve.ts'

/** Sends a hit, with whatever headers middleware above the cache has set. */
export function send(settings: Settings, req: IncomingMessage, res: ServerResponse, hit: Hit): void {
  serveHead(settings, res, hit)
  res.end(negotiate(req, res, hit.page))
}

/** `send` for when nothing is above the cache: an ordinary request gets a head that was made beforehand. */
export function sendDirectly(settings: Settings, req: IncomingMessage, res: ServerResponse, hit: Hit): void {
  const { page } = hit
  const { headers } = req
  const isOrdinary = (headers['if-none-match'] ?? headers['if-modified-since'] ?? headers.range) === undefined
  const encoding = chooseEncoding(headers, page)
  const head = isOrdinary && res.getHeaderNames().length === 0 ? preparedHead(settings, page, encoding) : null
  if (!head) {
    send(settings, req, res, hit)
    return
  }
  // Node has read the list by the time writeHead returns, so one list serves every hit.
  head[1] = hit.age
  if (settings.cacheStatus) head[3] = cacheStatus(hit.decision)
  res.writeHead(page.status, head)
  res.end(req.method === 'HEAD' ? undefined : encoding ? page.encodings[encoding] : page.body)
}

/** Null for the few pages that need `send`. */
export function preparedHead(settings: Settings, page: Page, encoding = ''): PreparedHead | null {
  // Caches that share a memory store may differ in this option.
  const name = settings.cacheStatus ? encoding : `-${encoding}`
  page.prepared ??= {}
  let head = page.prepared[name]
  if (head === undefined) {
    head = prepare(page, encoding, settings.cacheStatus)
    page.prepared[name] = head
  }
  return head
}

function prepare(page: Page, encoding: string, hasStatusHeader: boolean): PreparedHead | null {
  const lines = new Map(page.headers.map(([name, value]) => [name.toLowerCase(), [name, value] as const]))
  if (page.statusMessage || page.status === 204 || page.identity.user !== undefined || lines.has('cache-status'))
    return null
  const etag = page.etag ?? joined(lines.get('etag')?.[1])
  lines.set('etag', ['ETag', encoding ? encodedTag(etag, encoding) : etag])
  if (page.compression !== 'never') lines.set('vary', ['Vary', mergeVary(lines.get('vary')?.[1], 'Accept-Encoding')])
  if (encoding) lines.set('content-encoding', ['Content-Encoding', encoding])
  lines.set('content-length', ['Content-Length', String((page.encodings[encoding] ?? page.body).length)])
  return ['Age', 0, ...(hasStatusHeader ? ['Cache-Status', ''] : []), ...[...lines.values()].flat()]
}
