import { parseCacheControl } from '../../http/cache-control.ts'
import { decodeBody, encoders, SERVED_ENCODINGS } from '../../http/encodings.ts'
import { type HeaderValues, mediaType } from '../../http/headers.ts'
import { copyPage, isSameRender, type Page, weighPage } from '../../model/page.ts'
import { readEntry } from '../../model/store.ts'
import { contentTypes } from '../../options/defaults.ts'
import { nameMatcher } from '../../options/patterns.ts'
import type { Settings } from '../../options/settings.ts'
import { outsideRequest } from '../../support/awaitable.ts'
import { ownedCopy } from '../../support/bytes.ts'
import type { Core } from '../core.ts'

/** Half of Node's thread pool, which files and DNS need too. */
const CONCURRENCY = 2
const MAX_QUEUED = 1000

/**
 * Makes a page's encodings once, off the event loop, and stores them with it. That can cost as much as a render, so it waits
 * for the page's first hit, which many pages never get.
 */
export class Compressor {
  readonly #core: Core
  /** Keys alone, so that the queue keeps no evicted page in memory. */
  readonly #queued = new Set<string>()
  readonly #running = new Set<string>()

  constructor(core: Core) {
    this.#core = core
    core.hooks.served.add(
      (page, { headers }) => page.compression === 'pending' && headers['accept-encoding'] && this.#request(page),
    )
  }

  #request({ key }: Page): void {
    if (this.#queued.size >= MAX_QUEUED || !this.#core.settings.compression) return
    this.#queued.add(key)
    this.#startNext()
  }

  #startNext(): void {
    for (const key of this.#queued) {
      if (this.#core.hooks.isClosed || this.#running.size >= CONCURRENCY) return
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
    if (this.#core.hooks.isClosed) return

    const current = store.fetch ? await store.fetch(key) : store.peek(key)
    if (!isSameRender(current, page)) return
    const done = copyPage({ ...page, encodings, compression: 'done' })
    done.bytes = weighPage(done)
    const kept = store.fits(done.bytes) ? done : copyPage({ ...page, compression: 'done' })
    await store.set(kept, page.lifetime.deleteAt - settings.now())
  }
}

/** A smaller body fits in one packet either way. */
const MIN_SIZE = 1024
export const isText = nameMatcher(contentTypes)

/** Only a page that the cache will encode itself has `encodings` and `compression`. */
type Bodies = Pick<Page, 'body'> | Pick<Page, 'body' | 'encodings' | 'compression'>

/** Most writes leave most of the pages that they invalidate as they were, and those need not be compressed again. */
export function withOldEncodings(bodies: Bodies, old: Page | undefined): Bodies {
  const isSame = 'compression' in bodies && old?.compression === 'done' && old.body.equals(bodies.body)
  return isSame ? { body: old.body, encodings: old.encodings, compression: 'done' } : bodies
}

/**
 * The bodies with which a page starts. One that middleware below has compressed is kept plain as well, so that a single
 * page serves every client.
 */
export function bodiesOf(settings: Settings, headers: HeaderValues, body: Buffer, encoding?: string): Bodies {
  const mayTransform = settings.compression && !parseCacheControl(headers['cache-control']).has('no-transform')
  // A digest or signature of the bytes would no longer hold.
  const isSigned = ['content-md5', 'content-digest', 'repr-digest', 'digest'].some((name) => name in headers)
  if (!mayTransform || isSigned || !isText(mediaType(headers['content-type']))) return { body }

  const plain = encoding ? decodeBody(body, encoding, settings.maxBodySize) : body
  if (!plain || plain.length < MIN_SIZE) return { body }
  if (!encoding) return { body, encodings: {}, compression: 'pending' }
  return {
    body: ownedCopy([plain]),
    encodings: SERVED_ENCODINGS.includes(encoding) ? { [encoding]: body } : {},
    compression: 'pending',
  }
}
