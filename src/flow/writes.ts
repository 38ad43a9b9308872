import type { IncomingMessage } from 'node:http'
import { plainTags } from '../http/encodings.ts'
import { joined } from '../http/headers.ts'
import { foldHost } from '../http/url.ts'
import type { Settings } from '../options/settings.ts'
import { hostsOf, originOf } from '../page/key.ts'
import type { Awaitable } from '../support/awaitable.ts'
import type { Exchange } from './exchange.ts'
import { gate } from './gate.ts'

const SAFE_METHODS: ReadonlySet<string | undefined> = new Set(['GET', 'HEAD', 'OPTIONS', 'TRACE', 'QUERY'])

export function isWrite({ invalidateOnWrite, enabled, methods }: Settings, method = ''): boolean {
  return !SAFE_METHODS.has(method) && invalidateOnWrite && enabled !== false && !methods.has(method)
}

/** A writer may have its ETag from a compressed hit, and the app knows only its own. */
export function showOwnTags({ method, headers }: IncomingMessage): void {
  if (SAFE_METHODS.has(method)) return
  for (const name of ['if-match', 'if-none-match'] as const) {
    if (headers[name]) headers[name] = plainTags(headers[name])
  }
}

/** RFC 9111 §4.4. The response is held until `invalidate` is done, so that the redirect after an edit shows the edit. */
export function invalidateAfter(exchange: Exchange, invalidate: (paths: string[]) => Awaitable<undefined>): void {
  gate(exchange.res, () => (exchange.res.statusCode < 400 ? invalidate(pathsOf(exchange)) : undefined))
}

/** The request's own path, and those in Location and Content-Location that are on its host. */
function pathsOf({ req, res, url }: Exchange): string[] {
  const hosts = hostsOf(originOf(req))
  // Routers also take a target in absolute form (RFC 9112 §3.2.2).
  const own = URL.canParse(url) ? new URL(url).pathname : (url.split('?', 1)[0] ?? '')
  const base = `http://own.invalid${own.startsWith('/') ? own : '/'}`
  const targets = [res.getHeader('location'), res.getHeader('content-location')]
    .filter((header) => header !== undefined && URL.canParse(joined(header), base))
    .map((header) => new URL(joined(header), base))
    .filter(({ host }) => host === 'own.invalid' || hosts.includes(foldHost(host)))
  return [...new Set([own, ...targets.map(({ pathname }) => pathname)])]
}
