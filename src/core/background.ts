import type { OutgoingHttpHeaders } from 'node:http'
import { LRUCache } from 'lru-cache'
import { warnings } from '../diagnostics/warnings.ts'
import { splitCookies } from '../http/cookies.ts'
import { hopByHop } from '../http/headers.ts'
import { joinTarget, withoutParams } from '../http/url.ts'
import { inputsOf } from '../model/key.ts'
import { isSameRender, type Page } from '../model/page.ts'
import type { Refusal } from '../model/reasons.ts'
import { readEntry } from '../model/store.ts'
import { entranceOf, type Replay, replay } from '../node/loopback.ts'
import type { Settings } from '../options/settings.ts'
import { outsideRequest } from '../support/awaitable.ts'
import { ANY_COOKIE, isInAnyCookie, paramsIn } from '../tracking/inputs/values.ts'
import { DryRun } from '../tracking/render-state.ts'
import type { Coalescer, PendingRender } from './coalesce.ts'
import type { Core } from './core.ts'
import type { Lookup } from './lookup.ts'
import { isUnreadParam } from './policy/cacheable.ts'
import type { CacheRequest } from './policy/classify.ts'

/** Past this many at once, further ones are left to a later visitor. */
const MAX_RENDERS = 32
const TIME_LIMIT_MS = 30_000

/** Renders pages with no visitor waiting for them, one at a time for each key. */
export class Background {
  readonly #core: Core
  readonly #coalescer: Coalescer
  readonly #running = new Map<string | Replay, AbortController>()
  /** The keys that have been asked for with ignored parameters. */
  readonly #asked = new LRUCache<string, true>({ maxSize: 1024 * 1024, sizeCalculation: (_, key) => key.length + 100 })

  constructor(core: Core, coalescer: Coalescer) {
    this.#core = core
    this.#coalescer = coalescer
    core.hooks.closing.add(() => {
      for (const controller of this.#running.values()) controller.abort()
    })
  }

  /** Renders the request's page, in place of the stale page that it found, if any. */
  render(request: CacheRequest, lookup: Lookup, inputs = inputsOf(lookup.page?.vary ?? {})): void {
    const { key, use, page } = lookup
    if (this.#core.hooks.isClosed || this.#core.settings.shadow) return
    if (this.#running.has(key) || this.#running.size >= MAX_RENDERS) return
    const again = replayOf(this.#core.settings, request, inputs)
    const pending = again && this.#coalescer.start(request, lookup)
    if (pending) outsideRequest(() => this.#run(pending, again, use === 'stale' ? page : undefined))
  }

  /** `render`, from a URL's second request on. A link that is followed once, as from an email, may do something. */
  renderIfRepeated(request: CacheRequest, lookup: Lookup, inputs: string[]): void {
    const key = request.key + targetOf(this.#core.settings, request, inputs)
    if (this.#asked.get(key)) this.render(request, lookup, inputs)
    else this.#asked.set(key, true)
  }

  /** Renders a page unless it is fresh. */
  renderNow(request: Replay): Promise<void> {
    return this.#limit(request, (signal) =>
      this.#core.hooks.isClosed ? Promise.resolve() : this.#send(request, signal),
    )
  }

  /** Renders a page past the stored pages and fragments, and stores nothing. Gives what would have been stored. */
  async dryRun(request: Replay): Promise<Page | Refusal> {
    const token = new DryRun()
    await this.renderNow({ ...request, token })
    return token.result
  }

  async #run(pending: PendingRender, request: Replay, stale: Page | undefined): Promise<void> {
    await this.#limit(pending.key, async (signal) => {
      // A store that cannot lock may still be able to keep the page.
      const mayRender = await this.#coalescer.lock(pending).catch(() => true)
      if (!mayRender) return
      await this.#send({ ...request, token: pending }, signal)
      if (stale) await this.#retire(stale)
    })
    pending.release()
  }

  async #send(request: Replay, signal: AbortSignal): Promise<void> {
    const status = await replay(request, signal)
    if (status === undefined) {
      this.#core.reporter.warn(warnings.PAGEKEEP_NO_BACKGROUND())
    } else if (status >= 500) throw new Error(`the app answered ${status}`)
  }

  /** Gives a render its time limit, and reports its failure. */
  async #limit(id: string | Replay, work: (signal: AbortSignal) => Promise<void>): Promise<void> {
    const controller = new AbortController()
    this.#running.set(id, controller)
    const timer = setTimeout(() => controller.abort(), TIME_LIMIT_MS).unref()
    try {
      await work(controller.signal)
    } catch (cause) {
      if (!this.#core.hooks.isClosed)
        this.#core.reporter.error(new Error('pagekeep: a background render failed', { cause }))
    } finally {
      clearTimeout(timer)
      this.#running.delete(id)
    }
  }

  /** Nothing failed, yet the page was not replaced: it is gone, or private now, or only a visitor can have it rendered. */
  async #retire(stale: Page): Promise<void> {
    const { store } = this.#core
    if (isSameRender(await readEntry(store, stale.key), stale)) await store.delete(stale.key)
  }
}

/** Headers that would turn the answer into something less than the whole page, or that belong to one request. */
const NOT_REPLAYED = /^(:|if-|content-|(range|expect|referer|cache-control|pragma|cookie|x-request-id|traceparent)$)/

/** The request with which to render a request's page again, if that page has these inputs. */
export function replayOf(settings: Settings, request: CacheRequest, inputs: readonly string[]): Replay | undefined {
  const { exchange, identity } = request
  const entrance = entranceOf(exchange.req, () => exchange.app?.())
  if (!entrance || identity.method !== 'GET') return undefined
  return { ...entrance, target: targetOf(settings, request, inputs), headers: headersOf(settings, request, inputs) }
}

/** The URL without the ignored parameters that its page did not ask for. */
function targetOf(settings: Settings, { identity, url }: CacheRequest, inputs: readonly string[]): string {
  const isDropped = (name: string): boolean => isUnreadParam(settings, inputs, name)
  return joinTarget({ path: identity.path, query: withoutParams(paramsIn(url).join('&'), isDropped) })
}

/** The visitor's headers less the credentials, except for a page kept under `user`, which is rendered as its owner. */
function headersOf(
  settings: Settings,
  { headers: sent, identity }: CacheRequest,
  inputs: readonly string[],
): OutgoingHttpHeaders {
  const isRead = (name: string): boolean => inputs.includes(`header:${name}`) || inputs.includes(`above:${name}`)
  const isOwner = identity.user !== undefined
  const headers = Object.entries(sent).filter(
    ([name]) =>
      (!NOT_REPLAYED.test(name) || isRead(name)) &&
      !hopByHop.has(name) &&
      (isOwner || !settings.credentialHeaders.has(name)),
  )
  const keyMayReadCookies = (settings.suffix ?? settings.key) !== undefined
  const cookies = splitCookies(sent.cookie ?? '').filter(
    ([name]) =>
      isOwner ||
      settings.isVaryCookie(name) ||
      inputs.includes(`cookie:${name}`) ||
      (inputs.includes(ANY_COOKIE) && isInAnyCookie(settings, name)) ||
      (keyMayReadCookies && settings.isIgnoredCookie(name)),
  )
  if (cookies.length > 0) headers.push(['cookie', cookies.map((cookie) => cookie.join('=')).join('; ')])
  if (sent[':authority']) headers.push(['host', sent[':authority']])
  return Object.fromEntries(headers)
}
