import { setImmediate as nextTurn } from 'node:timers/promises'
import type { Core } from '../flow/core.ts'
import { standingOf } from '../flow/standing.ts'
import { foldPath } from '../http/url.ts'
import { judgeAll } from '../invalidation/judge.ts'
import type { Matcher } from '../options/patterns.ts'
import type { Page, PageSummary } from '../page/page.ts'
import { inBatches } from '../support/batches.ts'
import { plainMessage } from '../support/errors.ts'
import { outsideRequest } from '../support/outside.ts'
import type { InvalidationEvent } from '../types.ts'
import type { Folder, Mirrored } from './folder.ts'
import { extensionOf, fileOf } from './names.ts'

const BATCH = 100
/** Pages past this many waiting are mirrored on a later hit. */
const MAX_QUEUED = 200

export interface MirrorSettings {
  interval: number
  maxPages: number
  isWanted: Matcher
}

/** Keeps a folder in step with a cache. What cannot be shown to be fresh is removed, and nginx then asks the app. */
export class Mirror {
  readonly #core: Core
  readonly #folder: Folder
  readonly #settings: MirrorSettings
  readonly #queue = new Map<string, { page: Page; extension: string }>()
  /** When each page's file is next worth looking for, by `performance.now()`. */
  readonly #nextLook = new WeakMap<Page, number>()
  /** With no paths it judges every page. */
  readonly #sweep = inBatches<string[] | undefined>((asked) => this.#removeDead(asked))
  #writing: Promise<void>
  #isWriting = false
  #lastFailure: string | undefined
  #timer: NodeJS.Timeout | undefined
  #isClosed = false

  constructor(core: Core, folder: Folder, settings: MirrorSettings) {
    this.#core = core
    this.#folder = folder
    this.#settings = settings
    this.#writing = outsideRequest(() => this.#guard(folder.removeLeftovers()).then(() => this.#watch()))
  }

  /** Hits count too: the page may have been stored by another process, or before a restart. */
  offer(page: Page, isNew: boolean): void {
    const now = performance.now()
    if (page.dynamic || (!isNew && now < (this.#nextLook.get(page) ?? 0))) return
    const extension = extensionOf(page)
    const file = extension && this.#settings.isWanted(page.identity.path) && fileOf(page, extension)
    this.#nextLook.set(page, file ? now + this.#settings.interval : Number.POSITIVE_INFINITY)
    if (!file || this.#queue.size >= MAX_QUEUED) return
    this.#queue.set(file, { page, extension })
    if (this.#isWriting) return
    this.#isWriting = true
    this.#writing = outsideRequest(() => this.#writing.then(() => this.#write()))
  }

  /** Visitors cause the automatic ones, which must not cost a look at every page. */
  invalidated({ automatic, urls }: InvalidationEvent): Promise<void> {
    return this.#sweep(automatic ? urls : undefined)
  }

  async sync(): Promise<void> {
    await this.#writing
    await this.#sweep(undefined)
    await this.#writing
  }

  /** Nobody would remove the files once they were stale. */
  async close(): Promise<void> {
    this.#isClosed = true
    clearTimeout(this.#timer)
    await this.sync()
  }

  async #watch(): Promise<void> {
    await this.#guard(this.#sweep(undefined))
    if (!this.#isClosed) this.#timer = setTimeout(() => this.#watch(), this.#settings.interval).unref()
  }

  async #write(): Promise<void> {
    for (const [file, { page, extension }] of this.#queue) {
      this.#queue.delete(file)
      if (this.#isClosed || this.#folder.size >= this.#settings.maxPages || (await this.#folder.has(file))) continue
      await this.#guard(
        this.#folder.add(page, extension, file, async (summary) => (await this.#areFresh([summary]))[0] === true),
      )
    }
    this.#isWriting = false
  }

  async #removeDead(asked: (string[] | undefined)[]): Promise<void> {
    const written = new Set(asked.flatMap((paths) => paths?.map(foldPath) ?? []))
    const isWritten = ({ page }: Mirrored): boolean => written.size > 0 && written.has(foldPath(page.identity.path))
    const all = await this.#folder.list()
    const suspects = asked.includes(undefined) ? all : all.filter(isWritten)
    const failures: unknown[] = []
    for (let at = 0; at < suspects.length; at += BATCH) {
      const batch = suspects.slice(at, at + BATCH)
      const fresh = await this.#areFresh(batch.map(({ page }) => page))
      const dead = batch.filter((_each, place) => !fresh[place])
      await Promise.all(dead.map((each) => this.#folder.remove(each).catch((error) => failures.push(error))))
      await nextTurn()
    }
    if (failures.length > 0) throw failures[0]
  }

  async #areFresh(pages: PageSummary[]): Promise<boolean[]> {
    const { store, settings, files, reporter } = this.#core
    if (this.#isClosed) return []
    try {
      const verdicts = await judgeAll(store, pages, await store.head())
      files.endTurn()
      return pages.map(
        (page, at) =>
          page.identity.version === settings.version &&
          settings.enabled !== false &&
          !settings.isExcluded(page.identity.path) &&
          this.#settings.isWanted(page.identity.path) &&
          standingOf(this.#core, page, verdicts[at] ?? 'invalid').use === 'fresh',
      )
    } catch (error) {
      reporter.error(error)
      return []
    }
  }

  /** A full disk fails every page in the same way, and is reported once. */
  #guard(work: Promise<void>): Promise<void> {
    return work.catch((cause: NodeJS.ErrnoException) => {
      const kind = cause.code ?? cause.message
      if (kind !== this.#lastFailure)
        this.#core.reporter.error(new Error(`pagekeep: static files: ${plainMessage(cause)}`, { cause }))
      this.#lastFailure = kind
    })
  }
}
