import type { Core } from '../core/core.ts'
import { RecentRefusals } from '../diagnostics/recent-refusals.ts'
import { joinTarget, parseGivenUrl, withoutParams } from '../http/url.ts'
import type { WarmedUrl, WarmOptions, WarmResult } from '../model/warm.ts'
import { pathFilter } from '../options/patterns.ts'
import { type Awaitable, attempt, ignore } from '../support/awaitable.ts'
import { badInput, plainMessage } from '../support/errors.ts'
import { checkWarmOptions, isUrlSource, type WarmSettings } from './options.ts'
import { warmPage } from './outcome.ts'
import { onStop, Site } from './site.ts'
import { readSitemap, Unread } from './sitemap.ts'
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

/** One run: finds the URLs, and has a few requests under way at a time. */
class WarmUp {
  readonly #settings: WarmSettings
  readonly #host: WarmHost
  readonly #results: WarmedUrl[] = []
  readonly #seen = new Set<string>()
  readonly #running = new Set<Promise<unknown>>()
  readonly #isWanted: (path: string) => boolean
  readonly #notes: string[] = []
  readonly #note = (text: string): void => void this.#notes.push(text)
  readonly #refusals: RecentRefusals | undefined
  #site: Site | undefined
  #total = 0
  #done = 0
  #isOver = false

  constructor(settings: WarmSettings, host: WarmHost) {
    this.#settings = settings
    this.#host = host
    this.#isWanted = pathFilter(settings.include, settings.exclude)
    this.#refusals = host.core && new RecentRefusals(host.core.reporter, (url) => url)
  }

  async run(): Promise<void> {
    const { concurrency = 4, limit = Number.POSITIVE_INFINITY } = this.#settings
    for await (const batch of this.#batches()) {
      const first = this.#total
      const chosen = this.#choose(batch, limit)
      for (const [at, page] of chosen.entries()) {
        while (this.#running.size >= concurrency) await Promise.race(this.#running)
        if (this.#isOver) return
        const work: Promise<unknown> = this.#warm(page, first + at).finally(() => this.#running.delete(work))
        this.#running.add(work)
      }
      if (this.#total >= limit || this.#isOver) break
    }
    await Promise.all(this.#running)
  }

  end(aborted: boolean): WarmResult {
    this.#isOver = true
    this.#site?.close()
    this.#refusals?.close()
    const result = { stored: 0, cached: 0, uncacheable: 0, failed: 0, aborted, results: this.#results.filter(Boolean) }
    for (const { outcome } of result.results) result[outcome]++
    return { ...result, origin: this.#site?.origin, notes: [...this.#notes] }
  }

  #siteFor(url: unknown): Site {
    const { baseUrl, sitemap, headers, timeout } = this.#settings
    this.#site ??= new Site(originIn(baseUrl ?? sitemap ?? url), headers, timeout)
    return this.#site
  }

  async *#batches(): AsyncGenerator<readonly unknown[]> {
    const { urls, sitemap, popular } = this.#settings
    const source = typeof urls === 'function' ? await urls() : (urls ?? [])
    if (!isUrlSource(source))
      throw badInput("the result of warm()'s urls()", 'a list or async iterable of URLs', source)
    if (typeof source === 'string' || source instanceof Uint8Array)
      yield* this.#urlsIn(await readUrlFile(source, 'the list of URLs', this.#note))
    else if (Array.isArray(source)) yield source
    else for await (const url of source) yield [url]
    for (const file of this.#host.files ?? []) yield* this.#urlsIn(file)
    if (popular) yield await this.#host.popular(popular)
    if (sitemap && !this.#isOver) yield* readSitemap(this.#siteFor(sitemap), sitemap, this.#note)
  }

  async *#urlsIn(file: Sitemap): AsyncGenerator<readonly unknown[]> {
    if (file.urls.length > 0 && !this.#isOver) yield* readSitemap(this.#siteFor(file.urls[0]), file, this.#note)
  }

  /** Each URL to request, or the failure that stands for it. */
  #choose(batch: readonly unknown[], limit: number): (string | Unread)[] {
    const chosen: (string | Unread)[] = []
    for (const url of batch) {
      if (this.#total >= limit) break
      const page = url instanceof Unread ? url : this.#targetOf(url)
      if (typeof page === 'string') {
        if (this.#seen.has(page) || !this.#isWanted(page.split('?', 1)[0] ?? '')) continue
        this.#seen.add(page)
      }
      chosen.push(page)
      this.#total++
    }
    return chosen
  }

  #targetOf(url: unknown): string | Unread {
    const site = this.#siteFor(url)
    const { core } = this.#host
    try {
      const { path, query } = parseGivenUrl(site.targetOf(url), 'warm()')
      // An ignored parameter would keep the page from being stored.
      return joinTarget({ path, query: core ? withoutParams(query, core.settings.isIgnoredParam) : query })
    } catch (error) {
      return new Unread(String(url), error)
    }
  }

  async #warm(page: string | Unread, place: number): Promise<void> {
    const failure = ({ url, error }: Unread): WarmedUrl => ({ url, outcome: 'failed', message: plainMessage(error) })
    const result =
      page instanceof Unread
        ? failure(page)
        : await warmPage(this.#siteFor(page), page, this.#refusals).catch((error) => failure({ url: page, error }))
    if (this.#isOver) return
    this.#results[place] = result
    const progress = { ...result, done: ++this.#done, total: this.#total }
    attempt(
      () => this.#settings.onProgress?.(progress),
      (error) => this.#host.core?.reporter.error(error),
    )
  }
}

/** `cache.warm()` and `pagekeep warm`. */
export async function warm(options: WarmOptions, host: WarmHost): Promise<WarmResult> {
  const settings = checkWarmOptions(options)
  const warmUp = new WarmUp(settings, host)
  if (settings.signal?.aborted) return warmUp.end(true)
  let release = ignore
  return new Promise<WarmResult>((resolve, reject) => {
    // A source of URLs may never answer, so an abort does not wait for the run.
    release = onStop(() => resolve(warmUp.end(true)), settings.signal, host.core)
    warmUp.run().then(() => resolve(warmUp.end(false)), reject)
  }).finally(() => {
    release()
    warmUp.end(false)
  })
}
