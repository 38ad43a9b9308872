import { setImmediate as nextTurn } from 'node:timers/promises'
import * as z from 'zod'
import type { Core } from '../../core/core.ts'
import { parseGivenUrl } from '../../http/url.ts'
import { type Internals, internalsOf } from '../../internals.ts'
import { checkLedgerAll } from '../../invalidation/check.ts'
import { describeReads } from '../../invalidation/describe.ts'
import type { ResponseCache } from '../../model/cache.ts'
import type { Stamp } from '../../model/ledger.ts'
import type { Reason } from '../../model/reasons.ts'
import { sourceOf } from '../../model/source-tags.ts'
import { checkOptions, field, tagList } from '../../options/check.ts'
import type { Scanned } from '../../pages/scan.ts'
import { filterInTurns } from '../../support/in-turns.ts'
import { Files } from '../../tracking/files/index.ts'
import { readUrlList } from '../../warm/url-list.ts'
import { explainReason, inspect } from './inspect.ts'
import { Observer } from './observer.ts'
import type {
  Cleared,
  ClearRequest,
  Counts,
  Inspection,
  List,
  ListQuery,
  Operations,
  PageRow,
  Report,
  ShownPage,
  ShownTag,
} from './operations.ts'
import { rowOf, shownOf } from './rows.ts'
import { Snapshots } from './snapshots.ts'
import { searchOf, tagsShownAs, textOfPage, textOfTag, urlsShownAs } from './typed.ts'
import { hasHiddenValues } from './urls.ts'

export const urlsField = z.union([z.array(field.text), z.string()]).describe('a list of URLs, or the text of one')

const clearFields = {
  all: field.flag,
  urls: urlsField,
  tags: tagList,
  soft: field.flag,
}

/** The app's files may be elsewhere, so from outside it they are taken to be unchanged. */
class UncheckedFiles extends Files {
  override findChanged(): undefined {
    return undefined
  }
}

async function listOfMatches<Item>(
  items: Item[],
  { search = '', offset = 0, limit = 50 }: ListQuery,
  textOf: (item: Item, search: string) => string,
): Promise<List<Item>> {
  const wanted = searchOf(search)
  const matches = wanted
    ? await filterInTurns(items, (item) => textOf(item, wanted).toLowerCase().includes(wanted))
    : items
  return { total: matches.length, items: matches.slice(offset, offset + limit) }
}

/** Operations on a cache in this process. With `isApp` false it only shares the store, and has neither the app's files nor its counts. */
export class LocalOperations implements Operations {
  readonly observer: Observer
  /** There is one in shadow mode. */
  readonly verdict: Internals['verdict']
  readonly #cache: ResponseCache
  readonly #core: Core
  readonly #isApp: boolean
  readonly #snapshots: Snapshots

  constructor(cache: ResponseCache, isApp: boolean) {
    const { core, verdict } = internalsOf(cache, 'pagekeep')
    this.verdict = verdict
    this.#cache = cache
    this.#core = isApp ? core : { ...core, files: new UncheckedFiles(core.settings) }
    this.#isApp = isApp
    this.observer = new Observer(this.#core)
    this.#snapshots = new Snapshots(this.#core)
    cache.on('cleared', ({ automatic }) => automatic || this.#snapshots.drop())
  }

  counts(): Counts {
    const counts = this.#core.reporter.counts()
    const ranked = Object.entries(counts.reasons).map(([reason, count]) => ({
      ...explainReason(reason as Reason),
      count,
    }))
    return { ...counts, reasons: ranked.sort((a, b) => b.count - a.count) }
  }

  async report(): Promise<Report> {
    const { live, bytes, tags } = await this.#snapshots.take()
    const report = {
      store: this.#core.store.kind,
      pages: live.length,
      bytes,
      tags: tags.length,
    }
    return this.#isApp ? { ...report, process: this.counts(), verdict: this.verdict?.() } : report
  }

  async pages(query: ListQuery): Promise<List<PageRow & { shown: ShownPage }>> {
    const { total, items } = await listOfMatches((await this.#snapshots.take()).live, query, ({ page }, search) =>
      textOfPage(page, search),
    )
    const rows = []
    for (const { page, use } of items) {
      const row = rowOf(page, use !== 'fresh')
      rows.push({ ...row, shown: shownOf(row) })
      if (page.tags.length > 100) await nextTurn()
    }
    return { total, items: rows }
  }

  async tags(query: ListQuery): Promise<List<ShownTag>> {
    const { total, items } = await listOfMatches((await this.#snapshots.take()).tags, query, ({ tag }, search) =>
      textOfTag(tag, search),
    )
    const inWords = (tag: string) => ({ shown: describeReads([tag])[0], store: sourceOf(tag)?.nouns.store })
    return { total, items: items.map((item) => ({ ...item, ...inWords(item.tag) })) }
  }

  async inspect(url: string): Promise<Inspection> {
    const given = parseGivenUrl(url, 'inspect')
    return { url, ...(await inspect(this.#core, this.observer, given, (await this.#snapshots.take()).all)) }
  }

  /** These URLs, with the stored ones in place of any whose values are hidden. */
  async storedUrls(urls: string[]): Promise<string[]> {
    if (!urls.some(hasHiddenValues)) return urls
    const snapshot = await this.#snapshots.take()
    return (await Promise.all(urls.map((url) => urlsShownAs(url, snapshot)))).flat()
  }

  async clear(request: ClearRequest): Promise<Cleared> {
    const { all = false, urls: given = [], tags = [], soft = false } = checkOptions('clear', clearFields, request)
    const notes: string[] = []
    const urls = typeof given === 'string' ? readUrlList(given, 'the list of URLs', (text) => notes.push(text)) : given
    if (all === urls.length + tags.length > 0)
      throw new TypeError('pagekeep: clear takes either `all`, or some `urls` or `tags`')
    for (const url of urls) parseGivenUrl(url, 'clear')
    this.#snapshots.drop()
    const snapshot = await this.#snapshots.take()
    const { live } = snapshot
    const storedUrls = await this.storedUrls(urls)
    const storedTags = (await Promise.all(tags.map((tag) => tagsShownAs(tag, snapshot)))).flat()
    const since = await this.#core.store.stamp()
    if (all) await this.#cache.clear({ soft })
    if (urls.length > 0) await this.#cache.forget({ urls: storedUrls, soft })
    if (tags.length > 0) await this.#cache.clear({ tags: storedTags, soft })
    const cleared = all ? live.length : await countReached(this.#core, live, since)
    return { before: live.length, cleared, ...(notes.length > 0 && { notes }) }
  }
}

/** Only invalidations after `since` count, so a page that was stale already is not taken for a match. */
async function countReached({ store }: Core, live: readonly Scanned[], since: Stamp): Promise<number> {
  let reached = 0
  const stamp = await store.stamp()
  for (let at = 0; at < live.length; at += 250) {
    const batch = live.slice(at, at + 250).map(({ page }) => ({ ...page, checked: since }))
    const verdicts = await checkLedgerAll(store, batch, stamp)
    reached += verdicts.filter((verdict) => verdict !== 'valid').length
    await nextTurn()
  }
  return reached
}
