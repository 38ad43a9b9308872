import { once } from 'node:events'
import type { Core } from '../core/core.ts'
import { RecentRefusals } from '../diagnostics/recent-refusals.ts'
import { joinTarget, parseGivenUrl, withoutParams } from '../http/url.ts'
import type { WarmedUrl, WarmOptions, WarmResult } from '../model/warm.ts'
import { pathFilter } from '../options/patterns.ts'
import { type Awaitable, attempt } from '../support/awaitable.ts'
import { badInput } from '../support/errors.ts'
import { checkWarmOptions, isUrlSource, type WarmSettings } from './options.ts'
import { warmPage } from './outcome.ts'
import { Site, untilStopped } from './site.ts'
import { readSitemap, Unread } from './sitemap.ts'
import type { Note } from './text.ts'
import { readUrlFile, type Sitemap } from './url-file.ts'

/** What a warm-up can learn from the cache itself. The command line has less of it than the app does. */
export interface WarmHost {
  popular(count: number): Awaitable<string[]>
  /** The cache, if it is in this process. Closing it stops the warm-up. */
  core?: Core
  /** Files that the command line has read. No option names a file, since the admin API passes options on. */
  files?: readonly Sitemap[]
}

function originIn(url: unknown): string {
  const { origin } = parseGivenUrl(url, 'warm()')
  if (!origin) throw new TypeError('pagekeep: warm() needs a base URL, such as http://127.0.0.1:3000, to request paths')
  return origin
}

/** Gives the one site of a warm-up. The first URL that it is asked about may have to name it. */
type SiteFor = (url: unknown) => Site

/** All that the options name, as many at a time as are known at once. */
async function* batchesOf(
  { urls, sitemap, popular }: WarmSettings,
  host: WarmHost,
  siteFor: SiteFor,
  note: Note,
): AsyncGenerator<readonly unknown[]> {
  const urlsIn = (file: Sitemap) => (file.urls.length > 0 ? readSitemap(siteFor(file.urls[0]), file, note) : [])
  const source = typeof urls === 'function' ? await urls() : (urls ?? [])
  if (!isUrlSource(source)) throw badInput("the result of warm()'s urls()", 'a list or async iterable of URLs', source)
  if (typeof source === 'string' || source instanceof Uint8Array)
    yield* urlsIn(await readUrlFile(source, 'the list of URLs', note))
  else if (Array.isArray(source)) yield source
  else for await (const url of source) yield [url]
  for (const file of host.files ?? []) yield* urlsIn(file)
  if (popular) yield await host.popular(popular)
  if (sitemap) yield* readSitemap(siteFor(sitemap), sitemap, note)
}

function targetOf(site: Site, url: unknown, core: Core | undefined): string | Unread {
  try {
    const { path, query } = parseGivenUrl(site.targetOf(url), 'warm()')
    // An ignored parameter would keep the page from being stored.
    return joinTarget({ path, query: core ? withoutParams(query, core.settings.isIgnoredParam) : query })
  } catch (error) {
    return new Unread(String(url), error)
  }
}

const failure = (unread: Unread): WarmedUrl => ({ ...unread, outcome: 'failed' })

async function run(settings: WarmSettings, host: WarmHost, signal: AbortSignal): Promise<WarmResult> {
  const { baseUrl, sitemap, headers, timeout, concurrency = 4, limit = Number.POSITIVE_INFINITY } = settings
  const isWanted = pathFilter(settings.include, settings.exclude)
  const refusals = host.core && new RecentRefusals(host.core.reporter, (url) => url)
  /** Each URL to request, or the failure that stands for it. */
  const chosen = new Set<string | Unread>()
  const results: WarmedUrl[] = []
  const notes: string[] = []
  let done = 0
  let site: Site | undefined
  const siteFor: SiteFor = (url) => (site ??= new Site(originIn(baseUrl ?? sitemap ?? url), signal, headers, timeout))

  async function* choose(): AsyncGenerator<{ page: string | Unread; place: number }> {
    for await (const batch of batchesOf(settings, host, siteFor, (text) => notes.push(text))) {
      const found = []
      for (const url of batch) {
        if (chosen.size >= limit) break
        const page = url instanceof Unread ? url : targetOf(siteFor(url), url, host.core)
        if (typeof page === 'string' && (chosen.has(page) || !isWanted(page.split('?', 1)[0] ?? ''))) continue
        found.push({ page, place: chosen.size })
        chosen.add(page)
      }
      yield* found
      if (chosen.size >= limit || signal.aborted) return
    }
  }

  // The workers share one queue.
  const queue = choose()
  async function work(): Promise<void> {
    for await (const { page, place } of queue) {
      const result =
        page instanceof Unread
          ? failure(page)
          : await warmPage(siteFor(page), page, refusals).catch((error) => failure(new Unread(page, error)))
      if (signal.aborted) return
      results[place] = result
      const progress = { ...result, done: ++done, total: chosen.size }
      attempt(
        () => settings.onProgress?.(progress),
        (error) => host.core?.reporter.error(error),
      )
    }
  }

  try {
    // A source of URLs may never answer, so an abort does not wait for the workers.
    if (!signal.aborted)
      await Promise.race([once(signal, 'abort'), Promise.all(Array.from({ length: concurrency }, work))])
  } finally {
    refusals?.close()
  }
  const result = { stored: 0, cached: 0, uncacheable: 0, failed: 0, results: results.filter(Boolean) }
  for (const { outcome } of result.results) result[outcome]++
  return { ...result, aborted: signal.aborted, origin: site?.origin, notes: [...notes] }
}

/** `cache.warm()` and `pagekeep warm`. */
export async function warm(options: WarmOptions, host: WarmHost): Promise<WarmResult> {
  const settings = checkWarmOptions(options)
  return untilStopped(settings.signal, host.core, (signal) => run(settings, host, signal))
}
