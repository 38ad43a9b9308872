import type { Reporter } from '../diagnostics/reporter.ts'
import { warnings } from '../diagnostics/warnings.ts'
import { collectionTagOf, parseSourceTag } from '../model/source-tags.ts'

/** Further reads at start-up are not looked at, since an app that makes so many is most likely migrating. */
const MAX_START_UP_READS = 1000

/** Guesses which collections belong in `everyPage`: those that the app read as it started, and that a visitor then writes. */
export class StartUpReads {
  readonly #reporter: Reporter
  readonly #unresolved = new Map<string, () => readonly string[]>()
  readonly #collectionTags = new Set<string>()
  #hasHadRequest = false

  constructor(reporter: Reporter) {
    this.#reporter = reporter
  }

  /** Whether no request has reached the cache yet. */
  get isStarting(): boolean {
    if (this.#hasHadRequest) return false
    const { hits, misses, bypasses } = this.#reporter.counts()
    this.#hasHadRequest = hits + misses + bypasses > 0
    return !this.#hasHadRequest
  }

  /** Notes a read that returned records. Its tags are asked for later, since the schema may not be known yet. */
  noteRead(id: string, tags: () => readonly string[]): void {
    if (this.isStarting && this.#unresolved.size < MAX_START_UP_READS) this.#unresolved.set(id, tags)
  }

  /** Warns of each collection that was read at start-up, and that a write with these tags reaches. */
  noteMutation(tags: readonly string[]): void {
    for (const tagsOfRead of this.#unresolved.values())
      for (const tag of tagsOfRead()) this.#collectionTags.add(collectionTagOf(tag))
    this.#unresolved.clear()
    for (const tag of tags) {
      const written = this.#collectionTags.delete(collectionTagOf(tag)) && parseSourceTag(tag)
      if (written) this.#reporter.warn(warnings.PAGEKEEP_EVERY_PAGE(written.source, written.collection))
    }
  }
}
