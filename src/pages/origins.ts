import { LRUCache } from 'lru-cache'
import type { Core } from '../core/core.ts'
import type { GivenUrl } from '../http/url.ts'
import { ANY_ORIGIN, hostsOf, schemeOf } from '../model/key.ts'
import { makeIndex, type Page } from '../model/page.ts'
import { readEntry } from '../model/store.ts'

const KEY = 'origins'
const MAX_ORIGINS = 100
const YEAR = 365 * 24 * 3_600_000

/** The origins under which pages were lately stored, so that `has('/a')` can find a page from its path with no scan. */
export class Origins {
  readonly #core: Core
  /** Each with the epoch in which it was listed in the store, where other processes find it. */
  readonly #seen = new LRUCache<string, string>({ max: MAX_ORIGINS })

  constructor(core: Core) {
    this.#core = core
    core.hooks.stored.add((page) => this.#note(page))
  }

  #note({ identity: { origin }, stamp }: Page): void {
    if (origin === ANY_ORIGIN || this.#seen.get(origin) === stamp.epoch) return
    this.#seen.set(origin, stamp.epoch)
    this.#publish().catch(() => this.#seen.set(origin, ''))
  }

  /** The origins that a URL could mean, most likely first. */
  async matching({ origin, host }: GivenUrl): Promise<string[]> {
    const known = await this.#known()
    if (origin === undefined) return [...known, ANY_ORIGIN]
    const matches = known.filter((each) => hostsOf(each)[0] === host && schemeOf(each) === schemeOf(origin))
    return [...new Set([origin, ...matches])]
  }

  async #known(): Promise<string[]> {
    const index = await readEntry(this.#core.store, KEY)
    return [...new Set([...this.#seen.keys(), ...(index?.kind === 'index' ? index.members : [])])].slice(0, MAX_ORIGINS)
  }

  async #publish(): Promise<void> {
    const { store, settings } = this.#core
    const index = makeIndex(KEY, [], await this.#known(), settings.now() + YEAR)
    if (store.fits(index.bytes * 16)) await store.set(index, YEAR)
  }
}
