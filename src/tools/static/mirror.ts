import { setImmediate as nextTurn } from 'node:timers/promises'
import type { Core } from '../../core/core.ts'
import { foldPath } from '../../http/url.ts'
import type { Page, PageSummary } from '../../model/page.ts'
import type { InvalidationEvent } from '../../model/types.ts'
import type { Matcher } from '../../options/patterns.ts'
import { withUsability } from '../../pages/scan.ts'
import { inBatches, outsideRequest } from '../../support/awaitable.ts'
import { plainMessage } from '../../support/errors.ts'
import type { Folder, Mirrored } from './folder.ts'
import { extensionOf, fileOf, filesAt, isAnonymous } from './names.ts'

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
  /** For each URL, the page to write, or undefined if it must have no file. */
  readonly #queue = new Map<string, { page: Page; extension: string } | undefined>()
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

  /**
   * Hits count too: the page may have been stored by another process, or before a restart. A page that cannot be a file,
   * such as one with inputs, removes its URL's earlier one, which nginx would go on giving to everyone.
   */
  offer(page: Page, isNew: boolean): void {
    const now = performance.now()
    if (!isNew && (page.dynamic || now < (this.#nextLook.get(page) ?? 0))) return
    const { isWanted, interval, maxPages } = this.#settings
    const stem = isAnonymous(page) && isWanted(page.identity.path) && fileOf(page)
    this.#nextLook.set(page, stem ? now + interval : Number.POSITIVE_INFINITY)
    const extension = stem && extensionOf(page)
    if (!stem || this.#queue.size >= MAX_QUEUED + (extension ? 0 : maxPages)) return
    this.#queue.set(stem, extension ? { page, extension } : undefined)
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
    for (const [stem, wanted] of this.#queue) {
      this.#queue.delete(stem)
      if (this.#isClosed) continue
      await this.#guard(wanted ? this.#add(wanted.page, wanted.extension, stem) : this.#removeAt(stem))
    }
    this.#isWriting = false
  }

  async #add(page: Page, extension: string, stem: string): Promise<void> {
    const file = stem + extension
    if (this.#folder.size >= this.#settings.maxPages || (await this.#folder.has(file))) return
    await this.#folder.add(page, extension, file, async (summary) => (await this.#areFresh([summary]))[0] === true)
  }

  async #removeAt(stem: string): Promise<void> {
    const files = filesAt(stem)
    if (!(await Promise.all(files.map((file) => this.#folder.has(file)))).includes(true)) return
    for (const each of await this.#folder.list()) if (files.includes(each.file)) await this.#folder.remove(each)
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
    const { settings, reporter } = this.#core
    if (this.#isClosed) return []
    try {
      return (await withUsability(this.#core, pages)).map(
        ({ page, use }) =>
          page.identity.version === settings.version &&
          settings.enabled !== false &&
          !settings.isExcluded(page.identity.path) &&
          this.#settings.isWanted(page.identity.path) &&
          use === 'fresh',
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
