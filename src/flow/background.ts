import type { OutgoingHttpHeaders } from 'node:http'
import type { TLSSocket } from 'node:tls'
import { splitCookies } from '../http/cookies.ts'
import { hopByHop } from '../http/headers.ts'
import { joinTarget } from '../http/url.ts'
import type { Settings } from '../options/settings.ts'
import { outsideRequest } from '../support/outside.ts'
import type { Visit } from './admit.ts'
import type { Core } from './core.ts'
import { type Replay, replay, serverListener } from './loopback.ts'

/** Past this many at once, further ones are left to a later visitor. */
const MAX_RENDERS = 32
const TIME_LIMIT = 30_000

/** Headers that would turn the answer into something less than the whole page, or that belong to one request. */
const NOT_REPLAYED = /^(:|if-|content-|(range|expect|referer|cache-control|pragma|cookie|x-request-id|traceparent)$)/

/** Renders pages with no visitor waiting for them, one at a time for each key. */
export class Background {
  readonly #core: Core
  readonly #running = new Map<string, AbortController>()

  constructor(core: Core) {
    this.#core = core
  }

  /** Renders the visit's URL, without its ignored parameters. */
  render(visit: Visit, key: string): void {
    if (this.#running.has(key) || this.#running.size >= MAX_RENDERS) return
    const request = replayOf(this.#core.settings, visit)
    if (request) outsideRequest(() => this.#run(key, request))
  }

  close(): void {
    for (const controller of this.#running.values()) controller.abort()
  }

  async #run(key: string, request: Replay): Promise<void> {
    const controller = new AbortController()
    this.#running.set(key, controller)
    const timer = setTimeout(() => controller.abort('time limit'), TIME_LIMIT).unref()
    try {
      await replay(request, controller.signal)
    } catch (cause) {
      const isClosing = controller.signal.aborted && controller.signal.reason !== 'time limit'
      if (!isClosing) this.#core.reporter.error(new Error('pagekeep: a background render failed', { cause }))
    } finally {
      clearTimeout(timer)
      this.#running.delete(key)
    }
  }
}

function replayOf(settings: Settings, visit: Visit): Replay | undefined {
  const { exchange, identity } = visit
  const listener = serverListener(exchange.req) ?? exchange.app()
  if (!listener || identity.method !== 'GET') return undefined
  const { encrypted, remoteAddress, remoteFamily, localAddress, localPort } = exchange.req.socket as TLSSocket
  return {
    listener,
    target: joinTarget(identity),
    headers: headersOf(settings, visit),
    connection: { encrypted, remoteAddress, remoteFamily, localAddress, localPort },
  }
}

/** The visitor's headers less the credentials, except for a page kept under `user`, which is rendered as its owner. */
function headersOf(settings: Settings, { exchange, identity }: Visit): OutgoingHttpHeaders {
  const sent = exchange.req.headers
  const isOwner = identity.user !== undefined
  const headers = Object.entries(sent).filter(
    ([name]) => !NOT_REPLAYED.test(name) && !hopByHop.has(name) && (isOwner || !settings.credentialHeaders.has(name)),
  )
  const keyMayReadCookies = (settings.suffix ?? settings.key) !== undefined
  const cookies = splitCookies(sent.cookie ?? '').filter(
    ([name]) => isOwner || settings.isVaryCookie(name) || (keyMayReadCookies && settings.isIgnoredCookie(name)),
  )
  if (cookies.length > 0) headers.push(['cookie', cookies.map((cookie) => cookie.join('=')).join('; ')])
  if (sent[':authority']) headers.push(['host', sent[':authority']])
  return Object.fromEntries(headers)
}
