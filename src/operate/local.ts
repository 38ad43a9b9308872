import { setImmediate as nextTurn } from 'node:timers/promises'
import * as z from 'zod'
import type { ResponseCache } from '../cache.ts'
import type { Core } from '../flow/core.ts'
import type { Popularity } from '../flow/popularity.ts'
import { decode, foldPath, foldQuery, joinTarget, parseGivenUrl, withoutParams } from '../http/url.ts'
import { internalsOf } from '../internals.ts'
import { judgeAll } from '../invalidation/judge.ts'
import { describe, type Surveyed } from '../manage/survey.ts'
import { checkOptions, field, tagList } from '../options/check.ts'
import { Files } from '../page/files.ts'
import { FRAGMENT, hostsOf } from '../page/key.ts'
import { type Reason, reasons } from '../report/reasons.ts'
import { RecentRefusals } from '../report/recent-refusals.ts'
import type { TagCount } from '../types.ts'
import { readUrlList } from '../warm/url-list.ts'
import type {
  Cleared,
  ClearRequest,
  Counts,
  Explained,
  Inspection,
  List,
  ListQuery,
  Operations,
  PageRow,
  Report,
} from './operations.ts'
import { Snapshots } from './snapshots.ts'

/** Pages examined between turns of the event loop. */
const BATCH = 2000

const clearFields = {
  all: field.flag,
  urls: z
    .union([z.array(field.text), z.string().transform((text) => readUrlList(text, 'the list of URLs'))])
    .describe('a list of URLs, or the text of one'),
  tags: tagList,
  soft: field.flag,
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

async function filterInTurns<Item>(items: readonly Item[], test: (item: Item) => boolean): Promise<Item[]> {
  const matches: Item[] = []
  for (let at = 0; at < items.length; at += BATCH) {
    matches.push(...items.slice(at, at + BATCH).filter(test))
    await nextTurn()
  }
  return matches
}

async function listOfMatches<Item>(
  items: Item[],
  { search = '', offset = 0, limit = 50 }: ListQuery,
  textOf: (item: Item) => string,
): Promise<List<Item>> {
  const wanted = search.trim().toLowerCase()
  const matches = wanted ? await filterInTurns(items, (item) => textOf(item).toLowerCase().includes(wanted)) : items
  return { total: matches.length, items: matches.slice(offset, offset + limit) }
}

/** Operations on a cache in this process. With `isApp` false it only shares the store, and has neither the app's files nor its counts. */
export class LocalOperations implements Operations {
  readonly #cache: ResponseCache
  readonly #core: Core
  readonly #isApp: boolean
  readonly #popularity: Popularity
  readonly #refusals: RecentRefusals
  readonly #snapshots: Snapshots

  constructor(cache: ResponseCache, caller: string, isApp: boolean) {
    const { core, popularity } = internalsOf(cache, caller)
    this.#cache = cache
    this.#core = isApp ? core : { ...core, files: new UncheckedFiles(core.settings) }
    this.#isApp = isApp
    this.#popularity = popularity
    this.#refusals = new RecentRefusals(core.reporter, (url) => foldPath(url.split('?', 1)[0] ?? ''))
    this.#snapshots = new Snapshots(this.#core)
    cache.on('cleared', ({ automatic }) => automatic || this.#snapshots.drop())
  }

  counts(): Counts {
    const counts = this.#core.reporter.counts()
    const ranked = Object.entries(counts.reasons).map(([reason, count]) => ({ ...explain(reason as Reason), count }))
    return { ...counts, reasons: ranked.sort((a, b) => b.count - a.count) }
  }

  async popular(count: number): Promise<string[]> {
    return this.#popularity.top(count)
  }

  async report(): Promise<Report> {
    const { live, tags } = await this.#snapshots.take()
    const report = {
      store: this.#core.store.kind,
      pages: live.length,
      bytes: live.reduce((total, { page }) => total + page.bytes, 0),
      tags: tags.length,
    }
    return this.#isApp ? { ...report, process: this.counts() } : report
  }

  async pages(query: ListQuery): Promise<List<PageRow>> {
    const { total, items } = await listOfMatches((await this.#snapshots.take()).live, query, ({ page }) => {
      const url = joinTarget(page.identity)
      return `${url}\n${decode(url)}\n${page.tags.join('\n')}`
    })
    return { total, items: items.map(rowOf) }
  }

  async tags(query: ListQuery): Promise<List<TagCount>> {
    return listOfMatches((await this.#snapshots.take()).tags, query, ({ tag }) => tag)
  }

  async inspect(url: string): Promise<Inspection> {
    const { settings } = this.#core
    const given = parseGivenUrl(url, 'inspect')
    const [path, query] = [foldPath(given.path), foldQuery(withoutParams(given.query, settings.isIgnoredParam))]
    const variants = await filterInTurns((await this.#snapshots.take()).all, ({ page: { identity } }) => {
      if (identity.method === FRAGMENT || foldPath(identity.path) !== path) return false
      const hosts = hostsOf(identity.origin)
      return (
        (!given.query || foldQuery(identity.query) === query) &&
        (!given.host || hosts.length === 0 || hosts.includes(given.host))
      )
    })
    const refusal = this.#refusals.get(given.path)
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

  async clear(request: ClearRequest): Promise<Cleared> {
    const { all = false, urls = [], tags = [], soft = false } = checkOptions('clear', clearFields, request)
    if (all === urls.length + tags.length > 0)
      throw new TypeError('pagekeep: clear takes either `all`, or some `urls` or `tags`')
    for (const url of urls) parseGivenUrl(url, 'clear')
    this.#snapshots.drop()
    const { live } = await this.#snapshots.take()
    if (all) await this.#cache.clear({ soft })
    if (urls.length > 0) await this.#cache.forget({ urls, soft })
    if (tags.length > 0) await this.#cache.clear({ tags, soft })
    return { before: live.length, cleared: all ? live.length : await countReached(this.#core, live) }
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
