import { isIPv6 } from 'node:net'
import * as z from 'zod'
import { credentialInQuery } from '../core/policy/audience.ts'
import type { Runtime } from '../core/runtime.ts'
import { joinTarget, parseGivenUrl, withoutParams } from '../http/url.ts'
import type { AuditOptions, AuditResult } from '../model/audit.ts'
import { hostsOf } from '../model/key.ts'
import type { PageSummary } from '../model/page.ts'
import { reasons } from '../model/reasons.ts'
import { readEntry } from '../model/store.ts'
import { type Checked, checkOptions, listOf } from '../options/check.ts'
import { isOnHost } from '../pages/find.ts'
import { scan } from '../pages/scan.ts'
import { attempt, ignore } from '../support/awaitable.ts'
import { plainMessage } from '../support/errors.ts'
import { warmFields } from '../warm/options.ts'
import type { Popularity } from '../warm/popularity.ts'
import { onStop, Site } from '../warm/site.ts'
import { listSitemap, Unread } from '../warm/sitemap.ts'
import { readUrlList } from '../warm/url-list.ts'
import type { Auditor } from './auditor.ts'
import { visitorsOf } from './visitors.ts'

interface AuditParts {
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
type Options = Checked<typeof fields>
type Stored = Pick<PageSummary, 'key' | 'identity'>

/** One call of `cache.audit()`. */
class Audit {
  readonly #result: AuditResult = { audited: 0, drifts: [], skipped: [] }
  /** By path and query, as pages are stored. A URL that was given with no host stands for every host. */
  readonly #wanted = new Map<string, { hosts: (string | undefined)[]; pages: Stored[] }>()
  readonly #parts: AuditParts
  readonly #options: Options

  constructor(parts: AuditParts, options: Options) {
    this.#parts = parts
    this.#options = options
  }

  async run(): Promise<AuditResult> {
    const { urls = [], sitemap, onProgress } = this.#options
    const given = urls.flatMap((text) => (text.includes('\n') ? readUrlList(text, 'the list of URLs', ignore) : text))
    for (const url of [...given, ...(sitemap ? await this.#readSitemap(sitemap) : [])]) this.#want(url)
    await this.#findPages()
    let done = 0
    for (const [url, { pages }] of this.#wanted) {
      if (this.#isOver) break
      const skips = new Map<string, Skip>(pages.length > 0 ? [] : [[WHY.absent, { message: WHY.absent }]])
      for (const page of pages) {
        if (this.#isOver) break
        const skip = await this.#audit(page).catch((error) => ({ message: plainMessage(error) }))
        if (skip) skips.set(skip.message, skip)
      }
      for (const skip of skips.values()) this.#result.skipped.push({ url, ...skip })
      const progress = { done: ++done, total: this.#wanted.size, url }
      attempt(
        () => onProgress?.(progress),
        (error) => this.#parts.runtime.reporter.error(error),
      )
    }
    return this.#result
  }

  get #isOver(): boolean {
    return this.#options.signal?.aborted === true || this.#parts.runtime.isClosed
  }

  #want(url: string | Unread): void {
    try {
      if (url instanceof Unread) throw url.error
      const { host, path, query } = parseGivenUrl(url, 'audit()')
      const target = joinTarget({ path, query: withoutParams(query, this.#parts.runtime.settings.isIgnoredParam) })
      if (!this.#wanted.get(target)?.hosts.push(host)) this.#wanted.set(target, { hosts: [host], pages: [] })
    } catch (error) {
      this.#result.skipped.push({ url: url instanceof Unread ? url.url : url, message: plainMessage(error) })
    }
  }

  /** A path is requested from this process's own server, under the host that its visitors use. */
  async #readSitemap(sitemap: string | URL): Promise<(string | Unread)[]> {
    if (this.#isOver) return []
    const { auditor, popularity, runtime } = this.#parts
    const { origin } = parseGivenUrl(sitemap, 'option "sitemap" of audit()')
    const { encrypted, localAddress = '', localPort } = auditor.entrance?.connection ?? {}
    if (!origin && !localPort)
      return [new Unread(String(sitemap), new Error("This process does not know its address. Give the sitemap's URL."))]
    const own = `http${encrypted ? 's' : ''}://${isIPv6(localAddress) ? `[${localAddress}]` : localAddress}:${localPort}`
    const visited = popularity.ranked().find(({ replay }) => replay)
    const host = !origin && visited && hostsOf(visited.named.identity.origin)[0]
    const site = new Site(origin ?? own, host ? { host } : {})
    const release = onStop(() => site.close(), this.#options.signal, runtime)
    return listSitemap(site, sitemap, ignore)
      .catch((error) => (this.#isOver ? [] : Promise.reject(error)))
      .finally(release)
  }

  /** One walk of the store finds every host's and every variant's page, whichever process stored it. */
  async #findPages(): Promise<void> {
    if (this.#wanted.size === 0 || this.#isOver) return
    for await (const batch of scan(this.#parts.runtime)) {
      if (this.#isOver) break
      for (const { key, identity } of batch.filter(({ use }) => use === 'fresh').map(({ page }) => page)) {
        const wanted = identity.method === 'GET' ? this.#wanted.get(joinTarget(identity)) : undefined
        if (wanted?.hosts.some((host) => isOnHost(identity, host))) wanted.pages.push({ key, identity })
      }
    }
  }

  async #audit({ key, identity }: Stored): Promise<Skip | undefined> {
    const { runtime, auditor, popularity } = this.#parts
    if (identity.user !== undefined || credentialInQuery(identity.query)) return { message: WHY.private }
    const page = await readEntry(runtime.store, key)
    if (page?.kind !== 'page') return { message: WHY.ended }
    if (!page.place) return { message: WHY.put }
    const { entrance } = auditor
    if (!entrance) return { message: WHY.noEntrance }
    const visitors = visitorsOf(runtime.settings, page, popularity.ranked(), entrance.listener)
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
