import { setImmediate as nextTurn } from 'node:timers/promises'
import { LRUCache } from 'lru-cache'
import type { ResponseCache } from '../cache.ts'
import type { Core } from '../flow/core.ts'
import { decode, foldPath, foldQuery, joinTarget, parseGivenUrl, withoutParams } from '../http/url.ts'
import { internalsOf } from '../internals.ts'
import { judgeAll } from '../invalidation/judge.ts'
import { describe, isLivePage, type Surveyed, survey, tallyTags } from '../manage/survey.ts'
import { checkOptions, field, listOf, tagList } from '../options/check.ts'
import { Files } from '../page/files.ts'
import { FRAGMENT, hostsOf } from '../page/key.ts'
import { type Reason, reasons } from '../report/reasons.ts'
import type { RefusalEvent, TagCount } from '../types.ts'
import type { ClearRequest, Explained, Inspection, List, ListQuery, Operations, PageRow, Report } from './operations.ts'

/** A walk of the store is reused for this long, or for ten times what it took, unless this process invalidates. */
const MIN_REUSE = 1000
/** A store with fewer pages is simply walked again. */
const SMALL_STORE = 1000

const clearFields = { all: field.flag, urls: listOf(field.text, 'a list of URLs'), tags: tagList, soft: field.flag }

interface Snapshot {
  all: Surveyed[]
  live: Surveyed[]
  tags: TagCount[]
}

/** The app's files may be elsewhere, so from outside it they are taken to be unchanged. */
class UncheckedFiles extends Files {
  override findChanged(): undefined {
    return undefined
  }
}

function explain(reason: Reason): Explained {
  return { reason, cause: reasons[reason][0], cure: reasons[reason][1] }
}

function rowOf({ page, use }: Surveyed): PageRow {
  const entry = describe(page, use !== 'fresh')
  return { ...entry, cachedAt: entry.cachedAt.toISOString(), expiresAt: entry.expiresAt.toJSON() ?? 'never' }
}

function listOfMatches<Item>(
  items: Item[],
  { search = '', offset = 0, limit = 50 }: ListQuery,
  textOf: (item: Item) => string,
): List<Item> {
  const wanted = search.trim().toLowerCase()
  const matches = wanted ? items.filter((item) => textOf(item).toLowerCase().includes(wanted)) : items
  return { total: matches.length, items: matches.slice(offset, offset + limit) }
}

/** Operations on a cache in this process. With `isApp` false it only shares the store, and has neither the app's files nor its counts. */
export class LocalOperations implements Operations {
  readonly #cache: ResponseCache
  readonly #core: Core
  readonly #isApp: boolean
  readonly #refusals = new LRUCache<string, RefusalEvent>({
    maxSize: 1024 * 1024,
    sizeCalculation: ({ url, note = '' }) => 200 + 2 * url.length + note.length,
  })
  #snapshot: { taken: Promise<Snapshot>; until: number } | undefined

  constructor(cache: ResponseCache, caller: string, isApp: boolean) {
    const { core } = internalsOf(cache, caller)
    this.#cache = cache
    this.#core = isApp ? core : { ...core, files: new UncheckedFiles(core.settings) }
    this.#isApp = isApp
    const pathOf = (url: string): string => foldPath(url.split('?', 1)[0] ?? '')
    const note = (event: RefusalEvent): unknown =>
      event.reason === 'method' || this.#refusals.set(pathOf(event.url), event)
    cache.on('skip', note).on('bypass', note)
    cache.on('store', ({ url }) => this.#refusals.delete(pathOf(url)))
    cache.on('cleared', ({ automatic }) => {
      if (!automatic) this.#snapshot = undefined
    })
  }

  async report(): Promise<Report> {
    const { live, tags } = await this.#take()
    const report = {
      store: this.#core.store.kind,
      pages: live.length,
      bytes: live.reduce((total, { page }) => total + page.bytes, 0),
      tags: tags.length,
    }
    if (!this.#isApp) return report
    const counts = this.#core.reporter.counts()
    const ranked = Object.entries(counts.reasons).map(([reason, count]) => ({ ...explain(reason as Reason), count }))
    return { ...report, process: { ...counts, reasons: ranked.sort((a, b) => b.count - a.count) } }
  }

  async pages(query: ListQuery): Promise<List<PageRow>> {
    const { total, items } = listOfMatches((await this.#take()).live, query, ({ page }) => {
      const url = joinTarget(page.identity)
      return `${url}\n${decode(url)}\n${page.tags.join('\n')}`
    })
    return { total, items: items.map(rowOf) }
  }

  async tags(query: ListQuery): Promise<List<TagCount>> {
    return listOfMatches((await this.#take()).tags, query, ({ tag }) => tag)
  }

  async inspect(url: string): Promise<Inspection> {
    const { settings } = this.#core
    const given = parseGivenUrl(url, 'inspect')
    const [path, query] = [foldPath(given.path), foldQuery(withoutParams(given.query, settings.isIgnoredParam))]
    const variants = (await this.#take()).all.filter(({ page: { identity } }) => {
      if (identity.method === FRAGMENT || foldPath(identity.path) !== path) return false
      const hosts = hostsOf(identity.origin)
      return (
        (!given.query || foldQuery(identity.query) === query) &&
        (!given.host || hosts.length === 0 || hosts.includes(given.host))
      )
    })
    const refusal = this.#refusals.get(path)
    return {
      url,
      variants: variants.map((each) => ({
        ...rowOf(each),
        age: Math.max(0, Math.floor((settings.now() - each.page.lifetime.cachedAt) / 1000)),
        ended: each.reason && explain(each.reason),
      })),
      lastRefusal: refusal && { ...explain(refusal.reason), note: refusal.note },
    }
  }

  async clear(request: ClearRequest): Promise<{ before: number; cleared: number }> {
    const { all = false, urls = [], tags = [], soft = false } = checkOptions('clear', clearFields, request)
    if (all === urls.length + tags.length > 0)
      throw new TypeError('pagekeep: clear takes either `all`, or some `urls` or `tags`')
    for (const url of urls) parseGivenUrl(url, 'clear')
    this.#snapshot = undefined
    const { live } = await this.#take()
    if (all) await this.#cache.clear({ soft })
    if (urls.length > 0) await this.#cache.forget({ urls, soft })
    if (tags.length > 0) await this.#cache.clear({ tags, soft })
    return { before: live.length, cleared: all ? live.length : await countReached(this.#core, live) }
  }

  #take(): Promise<Snapshot> {
    const startedAt = performance.now()
    const kept = this.#snapshot
    if (kept && startedAt < kept.until) return kept.taken
    const snapshot = { taken: this.#walk(), until: Number.POSITIVE_INFINITY }
    this.#snapshot = snapshot
    const release = (delay: number): void => {
      snapshot.until = performance.now() + delay
      // Summaries from a memory store are its pages, which must not be kept from eviction for long.
      setTimeout(() => {
        if (this.#snapshot === snapshot) this.#snapshot = undefined
      }, delay).unref()
    }
    snapshot.taken.then(
      ({ all }) => release(all.length < SMALL_STORE ? 0 : Math.max(MIN_REUSE, 10 * (performance.now() - startedAt))),
      () => release(0),
    )
    return snapshot.taken
  }

  async #walk(): Promise<Snapshot> {
    const all: Surveyed[] = []
    for await (const batch of survey(this.#core)) all.push(...batch)
    const live = all.filter(isLivePage).sort((a, b) => b.page.lifetime.cachedAt - a.page.lifetime.cachedAt)
    return { all, live, tags: tallyTags(live.map(({ page }) => page.tags)) }
  }
}

async function countReached({ store }: Core, live: readonly Surveyed[]): Promise<number> {
  let reached = 0
  const head = await store.head()
  for (let at = 0; at < live.length; at += 250) {
    const verdicts = await judgeAll(
      store,
      live.slice(at, at + 250).map(({ page }) => page),
      head,
    )
    reached += verdicts.filter((verdict) => verdict !== 'valid').length
    await nextTurn()
  }
  return reached
}
