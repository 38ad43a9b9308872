import { encoders } from '../http/encodings.ts'
import { copyPage, isSameRender, type Page, weighPage } from '../page/page.ts'
import { readEntry } from '../stores/store.ts'
import { ownedCopy } from '../support/bytes.ts'
import { outsideRequest } from '../support/outside.ts'
import type { Core } from './core.ts'

/** Half of Node's thread pool, which files and DNS need too. */
const CONCURRENCY = 2
const MAX_QUEUED = 1000
/** Pages a second that are compressed before anyone has asked for them. A flood of distinct URLs gets no more. */
const EAGER_RATE = 20

/** Makes a page's encodings once, off the event loop, and stores them with it. */
export class Compressor {
  readonly #core: Core
  /** Keys alone, so that the queue keeps no evicted page in memory. */
  readonly #queued = new Set<string>()
  readonly #running = new Set<string>()
  #eager = { second: 0, count: 0 }
  #isClosed = false

  constructor(core: Core) {
    this.#core = core
  }

  stored(page: Page): void {
    const second = Math.floor(performance.now() / 1000)
    if (this.#eager.second !== second) this.#eager = { second, count: 0 }
    if (page.compression === 'pending' && this.#eager.count++ < EAGER_RATE) this.request(page)
  }

  request({ key }: Page): void {
    if (this.#queued.size >= MAX_QUEUED || !this.#core.settings.compression) return
    this.#queued.add(key)
    this.#startNext()
  }

  close(): void {
    this.#isClosed = true
  }

  #startNext(): void {
    for (const key of this.#queued) {
      if (this.#isClosed || this.#running.size >= CONCURRENCY) return
      if (this.#running.has(key)) continue
      this.#queued.delete(key)
      this.#running.add(key)
      outsideRequest(() => this.#compress(key))
        .catch((error) => this.#core.reporter.error(error))
        .finally(() => {
          this.#running.delete(key)
          this.#startNext()
        })
    }
  }

  async #compress(key: string): Promise<void> {
    const { store, settings } = this.#core
    const page = store.peek(key) ?? (await readEntry(store, key))
    if (page?.kind !== 'page' || page.compression !== 'pending') return
    const encodings = { ...page.encodings }
    for (const [name, encode] of encoders) {
      const encoded = encodings[name] ?? ownedCopy([await encode(page.body)])
      if (encoded.length < page.body.length) encodings[name] = encoded
    }
    if (this.#isClosed) return

    const current = store.fetch ? await store.fetch(key) : store.peek(key)
    if (!isSameRender(current, page)) return
    const done = copyPage({ ...page, encodings, compression: 'done' })
    done.bytes = weighPage(done)
    const kept = store.fits(done.bytes) ? done : copyPage({ ...page, compression: 'done' })
    await store.set(kept, page.lifetime.deleteAt - settings.now())
  }
}
