import { isIPv6 } from 'node:net'
import * as z from 'zod'
import type { Core } from '../core/core.ts'
import { credentialInQuery } from '../core/policy/credentials.ts'
import type { Runtime } from '../core/runtime.ts'
import { type GivenUrl, joinTarget, parseGivenUrl, withoutParams } from '../http/url.ts'
import type { AuditOptions, AuditResult } from '../model/audit.ts'
import { hostsOf } from '../model/key.ts'
import type { PageSummary } from '../model/page.ts'
import { reasons } from '../model/reasons.ts'
import { readEntry } from '../model/store.ts'
import { type Checked, checkOptions, listOf } from '../options/check.ts'
import { scan } from '../pages/scan.ts'
import { attempt } from '../support/awaitable.ts'
import { plainMessage } from '../support/errors.ts'
import { warmFields } from '../warm/options.ts'
import type { Popularity } from '../warm/popularity.ts'
import { Site } from '../warm/site.ts'
import { readSitemap, Unread } from '../warm/sitemap.ts'
import { readUrlList } from '../warm/url-list.ts'
import type { Auditor } from './auditor.ts'
import { visitorsOf } from './visitors.ts'

const SITEMAP_TIMEOUT = 30_000

interface AuditParts {
  core: Core
  runtime: Runtime
  auditor: Auditor
  popularity: Popularity
}

const fields = {
  urls: listOf(z.union([z.string(), z.instanceof(URL).transform(String)]), 'a URL or a list of URLs'),
  sitemap: warmFields.sitemap,
  onProgress: warmFields.onProgress,
  signal: warmFields.signal,
} satisfies Record<keyof AuditOptions, z.ZodType>

const WHY = {
  absent: 'No fresh page is stored for it.',
  ended: 'Its page was invalidated, expired or replaced during the audit.',
  put: 'Its page was put by hand, so there is no render to compare it with.',
  private: 'Its page needs credentials, which are never replayed.',
  noEntrance: 'No request has reached the cache in this process yet, so it has no way into the app.',
  noVisitor: 'Its page is a variant for a request that this process has not seen.',
}

type Skip = Omit<AuditResult['skipped'][number], 'url'>

/** One call of `cache.audit()`. */
class Audit {
  readonly #result: AuditResult = { audited: 0, drifts: [], skipped: [] }
  readonly #parts: AuditParts
  readonly #options: Checked<typeof fields>

  constructor(parts: AuditParts, options: Checked<typeof fields>) {
    this.#parts = parts
    this.#options = options
  }

  async run(): Promise<AuditResult> {
    const { reporter } = this.#parts.core
    const wanted = await this.#readUrls()
    const stored = await this.#findPages(wanted)
    let done = 0
    for (const [url, given] of wanted) {
      if (this.#isOver) break
      const pages = (stored.get(url) ?? []).filter(({ identity }) =>
        given.some(({ host }) => host === undefined || hostsOf(identity.origin).includes(host)),
      )
      const skips: (Skip | undefined)[] = pages.length > 0 ? [] : [{ message: WHY.absent }]
      for (const page of pages) {
        if (this.#isOver) break
        skips.push(await this.#audit(page).catch((error) => ({ message: plainMessage(error) })))
      }
      const distinct = new Map(skips.flatMap((skip) => (skip ? [[skip.message, skip]] : [])))
      for (const skip of distinct.values()) this.#result.skipped.push({ url, ...skip })
      const progress = { done: ++done, total: wanted.size, url }
      attempt(
        () => this.#options.onProgress?.(progress),
        (error) => reporter.error(error),
      )
    }
    return this.#result
  }

  get #isOver(): boolean {
    return this.#options.signal?.aborted === true || this.#parts.runtime.isClosed
  }

  /** By path and query, as pages are stored. */
  async #readUrls(): Promise<Map<string, GivenUrl[]>> {
    const { urls = [], sitemap } = this.#options
    const { isIgnoredParam } = this.#parts.core.settings
    const given = urls.flatMap((text) => (text.includes('\n') ? readUrlList(text, 'the list of URLs', () => {}) : text))
    const wanted = new Map<string, GivenUrl[]>()
    for (const each of [...given, ...(sitemap ? await this.#readSitemap(sitemap) : [])]) {
      try {
        if (each instanceof Unread) throw each.error
        const url = parseGivenUrl(each, 'audit()')
        const target = joinTarget({ path: url.path, query: withoutParams(url.query, isIgnoredParam) })
        if (!wanted.get(target)?.push(url)) wanted.set(target, [url])
      } catch (error) {
        this.#result.skipped.push({ url: each instanceof Unread ? each.url : each, message: plainMessage(error) })
      }
    }
    return wanted
  }

  /** A path is requested from this process's own server, under the host that its visitors use. */
  async #readSitemap(sitemap: string | URL): Promise<(string | Unread)[]> {
    if (this.#isOver) return []
    const { auditor, popularity, core } = this.#parts
    const { origin } = parseGivenUrl(sitemap, 'option "sitemap" of audit()')
    const visited = popularity.ranked().find(({ replay }) => replay)
    const { encrypted, localAddress = '', localPort } = visited?.replay?.connection ?? auditor.entrance.local ?? {}
    if (!origin && !localPort)
      return [new Unread(String(sitemap), new Error("This process does not know its address. Give the sitemap's URL."))]
    const own = `http${encrypted ? 's' : ''}://${isIPv6(localAddress) ? `[${localAddress}]` : localAddress}:${localPort}`
    const host = !origin && visited && hostsOf(visited.named.identity.origin)[0]
    const site = new Site(origin ?? own, host ? { host } : {}, SITEMAP_TIMEOUT)
    const close = (): void => site.close()
    const batches: (string | Unread)[][] = []
    this.#options.signal?.addEventListener('abort', close)
    core.hooks.closing.add(close)
    try {
      for await (const batch of readSitemap(site, sitemap, () => {})) batches.push(batch)
    } catch (error) {
      if (!this.#isOver) throw error
    } finally {
      this.#options.signal?.removeEventListener('abort', close)
      core.hooks.closing.delete(close)
      close()
    }
    return batches.flat()
  }

  /** One walk of the store finds every host's and every variant's page, whichever process stored it. */
  async #findPages(wanted: Map<string, unknown>): Promise<Map<string, Pick<PageSummary, 'key' | 'identity'>[]>> {
    const found = new Map<string, Pick<PageSummary, 'key' | 'identity'>[]>()
    if (wanted.size === 0 || this.#isOver) return found
    for await (const batch of scan(this.#parts.core)) {
      if (this.#isOver) break
      for (const { key, identity } of batch.filter(({ use }) => use === 'fresh').map(({ page }) => page)) {
        const url = joinTarget(identity)
        if (identity.method !== 'GET' || !wanted.has(url)) continue
        if (!found.get(url)?.push({ key, identity })) found.set(url, [{ key, identity }])
      }
    }
    return found
  }

  async #audit({ key, identity }: Pick<PageSummary, 'key' | 'identity'>): Promise<Skip | undefined> {
    const { core, auditor, popularity } = this.#parts
    if (identity.user !== undefined || credentialInQuery(identity.query)) return { message: WHY.private }
    const page = await readEntry(core.store, key)
    if (page?.kind !== 'page') return { message: WHY.ended }
    if (!page.place) return { message: WHY.put }
    const visited = popularity.ranked()
    const listener = visited.find(({ replay }) => replay)?.replay?.listener ?? auditor.entrance.listener
    if (!listener) return { message: WHY.noEntrance }
    const visitors = visitorsOf(core.settings, page, visited, listener)
    if (visitors.length === 0) return { message: WHY.noVisitor }

    const outcome = await auditor.check(page, visitors)
    if (outcome === 'ended') return { message: WHY.ended }
    if (outcome !== 'same' && 'reason' in outcome) {
      const { reason } = outcome
      return reason
        ? { message: `The new render could not be compared. ${reasons[reason][0]}`, reason }
        : { message: WHY.noVisitor }
    }
    this.#result.audited++
    if (outcome !== 'same') this.#result.drifts.push(outcome)
    return undefined
  }
}

/** `cache.audit()`. An abort, or closing the cache, ends it after the page in hand. */
export function auditCache(parts: AuditParts, input: unknown): Promise<AuditResult> {
  const isUrls = typeof input === 'string' || input instanceof URL || Array.isArray(input)
  const options = checkOptions('audit()', fields, isUrls ? { urls: input } : input)
  if (!options.urls && !options.sitemap) throw new TypeError('pagekeep: audit() needs "urls" or "sitemap"')
  return new Audit(parts, options).run()
}
