import type { IncomingMessage } from 'node:http'
import { readGroups } from '../http/cache-tags.ts'
import { plainTags } from '../http/encodings.ts'
import { joined } from '../http/headers.ts'
import { foldHost } from '../http/url.ts'
import type { Decision } from '../model/decision.ts'
import type { Exchange } from '../model/exchange.ts'
import { hostsOf, originOf } from '../model/key.ts'
import type { Refusal } from '../model/reasons.ts'
import { intercept } from '../node/intercept.ts'
import { isReplayed } from '../node/loopback.ts'
import type { Awaitable } from '../support/awaitable.ts'
import type { Context } from '../tracking/context.ts'
import type { RenderOwner } from '../tracking/render-state.ts'
import { Secrets } from '../tracking/secrets.ts'
import type { Runtime } from './runtime.ts'
import { announce } from './serve/head.ts'

const SAFE_METHODS: ReadonlySet<string | undefined> = new Set(['GET', 'HEAD', 'OPTIONS', 'TRACE', 'QUERY'])

/** A request that the app answers with nothing recorded. */
export class Bypass implements RenderOwner {
  readonly isBypass = true
  readonly yieldsToMount: boolean
  readonly #runtime: Runtime
  readonly #exchange: Exchange
  readonly #invalidatesUrl: boolean
  /** Whether its response is still to be looked at for what it invalidates. */
  isWrite: boolean

  constructor(runtime: Runtime, exchange: Exchange, context: Context, why: Refusal & Pick<Decision, 'revalidation'>) {
    const { reason, note, revalidation } = why
    const { settings, reporter, services, hooks } = runtime
    const { req, res, place } = exchange
    const method = req.method ?? ''
    const isUnsafe = !SAFE_METHODS.has(method)
    this.#runtime = runtime
    this.#exchange = exchange
    const decision: Decision = { forward: reason === 'method' ? 'method' : 'bypass', reason, note, revalidation }
    this.isWrite = isUnsafe && settings.enabled !== false && !hooks.isClosed
    this.#invalidatesUrl = settings.invalidateOnWrite && !settings.methods.has(method)
    // Only these can turn out differently once the framework has the request.
    this.yieldsToMount = place === 'wrap' && (reason === 'callback-error' || reason === 'request-body')
    announce(settings, res, decision)
    reporter.forwarded({ exchange, isBackground: isReplayed(req) }, decision)
    if (isUnsafe) showOwnTags(req)
    // A fragment is shared even from here, so it must not hold this visitor's token.
    if (services.keepsFragments) context.render.secrets ??= new Secrets(exchange)
  }

  handOver(): void {
    const { res } = this.#exchange
    if (!res.headersSent) res.removeHeader('cache-status')
  }

  /** RFC 9111 §4.4 and RFC 9875 §3. The response waits for this, so that the redirect after an edit shows the edit. */
  invalidate(): Awaitable<undefined> {
    if (!this.isWrite) return undefined
    this.isWrite = false
    const { res } = this.#exchange
    const paths = this.#invalidatesUrl && res.statusCode < 400 ? pathsOf(this.#exchange) : []
    const tags = readGroups(res.getHeader('cache-group-invalidation'))
    return this.#runtime.hooks.written(paths, tags)
  }

  /** For a framework whose error handler drops every header. */
  keepStatus(): void {
    const { res } = this.#exchange
    const status = res.getHeader('cache-status')
    if (status)
      intercept(res, { hold: () => void (res.hasHeader('cache-status') || res.setHeader('Cache-Status', status)) })
  }
}

/** A writer may have its ETag from a compressed hit, and the app knows only its own. */
function showOwnTags({ headers }: IncomingMessage): void {
  for (const name of ['if-match', 'if-none-match'] as const) {
    if (headers[name]) headers[name] = plainTags(headers[name])
  }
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
