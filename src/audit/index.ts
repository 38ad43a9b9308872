import * as z from 'zod'
import { credentialInQuery } from '../core/policy/audience.ts'
import type { Runtime } from '../core/runtime.ts'
import { joinTarget, parseGivenUrl, withoutParams } from '../http/url.ts'
import type { AuditOptions, AuditResult, DriftEvent } from '../model/audit.ts'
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
import { ownOrigin, Site, untilStopped } from '../warm/site.ts'
import { listSitemap, parseListed, Unread } from '../warm/sitemap.ts'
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
/** By path and query, as pages are stored. A URL that was given with no host stands for every host. */
type Wanted = Map<string, { hosts: (string | undefined)[]; pages: Stored[] }>

/** A path is requested from this process's own server, under the host that its visitors use. */
async function readSitemap(
  { auditor, popularity }: AuditParts,
  sitemap: string | URL,
  signal: AbortSignal,
): Promise<(string | Unread)[]> {
  const { origin } = parseGivenUrl(sitemap, 'option "sitemap" of audit()')
  const address = origin ?? ownOrigin(auditor.entrance?.connection)
  if (!address)
    return [new Unread(String(sitemap), new Error("This process does not know its address. Give the sitemap's URL."))]
  const visited = popularity.ranked().find(({ replay }) => replay)
  const host = !origin && visited && hostsOf(visited.named.identity.origin)[0]
  const site = new Site(address, signal, host ? { host } : {})
  return listSitemap(site, sitemap, ignore).catch((error) => (signal.aborted ? [] : Promise.reject(error)))
}

/** One walk of the store finds every host's and every variant's page, whichever process stored it. */
async function findPages(runtime: Runtime, wanted: Wanted, signal: AbortSignal): Promise<void> {
  if (wanted.size === 0 || signal.aborted) return
  for await (const batch of scan(runtime)) {
    if (signal.aborted) break
    for (const { key, identity } of batch.filter(({ use }) => use === 'fresh').map(({ page }) => page)) {
      const found = identity.method === 'GET' ? wanted.get(joinTarget(identity)) : undefined
      if (found?.hosts.some((host) => isOnHost(identity, host))) found.pages.push({ key, identity })
    }
  }
}

async function auditPage(
  { runtime, auditor, popularity }: AuditParts,
  { key, identity }: Stored,
): Promise<Skip | DriftEvent | 'same'> {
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
  if (outcome === 'same' || !('reason' in outcome)) return outcome
  const { reason } = outcome
  return reason
    ? { message: `The new render could not be compared. ${reasons[reason][0]}`, reason }
    : { message: WHY.noVisitor }
}

async function run(parts: AuditParts, options: Options, signal: AbortSignal): Promise<AuditResult> {
  const { runtime } = parts
  const { urls = [], sitemap, onProgress } = options
  const result: AuditResult = { audited: 0, drifts: [], skipped: [] }
  const given = urls.flatMap((text) => (text.includes('\n') ? readUrlList(text, 'the list of URLs', ignore) : text))
  const listed = sitemap && !signal.aborted ? await readSitemap(parts, sitemap, signal) : []
  const wanted: Wanted = new Map()
  for (const url of [...given, ...listed]) {
    const parsed = parseListed(url, 'audit()')
    if (parsed instanceof Unread) result.skipped.push({ ...parsed })
    else {
      const { host, path, query } = parsed
      const target = joinTarget({ path, query: withoutParams(query, runtime.settings.isIgnoredParam) })
      if (!wanted.get(target)?.hosts.push(host)) wanted.set(target, { hosts: [host], pages: [] })
    }
  }
  await findPages(runtime, wanted, signal)
  let done = 0
  for (const [url, { pages }] of wanted) {
    if (signal.aborted) break
    const skips = new Map<string, Skip>(pages.length > 0 ? [] : [[WHY.absent, { message: WHY.absent }]])
    for (const page of pages) {
      if (signal.aborted) break
      const outcome = await auditPage(parts, page).catch((error) => ({ message: plainMessage(error) }))
      if (outcome !== 'same' && 'message' in outcome) skips.set(outcome.message, outcome)
      else {
        result.audited++
        if (outcome !== 'same') result.drifts.push(outcome)
      }
    }
    for (const skip of skips.values()) result.skipped.push({ url, ...skip })
    const progress = { done: ++done, total: wanted.size, url }
    attempt(
      () => onProgress?.(progress),
      (error) => runtime.reporter.error(error),
    )
  }
  return result
}

/** `cache.audit()`. An abort, or closing the cache, ends it after the page in hand. */
export function auditCache(parts: AuditParts, input: unknown): Promise<AuditResult> {
  const isUrls = typeof input === 'string' || input instanceof URL || Array.isArray(input)
  const options = checkOptions('audit()', fields, isUrls ? { urls: input } : input)
  if (!options.urls && !options.sitemap) throw new TypeError('pagekeep: audit() needs "urls" or "sitemap"')
  const given = parts.runtime.hooks.isClosed ? AbortSignal.abort() : options.signal
  return untilStopped(given, parts.runtime, (signal) => run(parts, options, signal))
}
