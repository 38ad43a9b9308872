import { isSameRender, type Page } from '../page/page.ts'
import { readEntry } from '../stores/store.ts'
import { outsideRequest } from '../support/outside.ts'
import type { Visit } from './admit.ts'
import type { Core } from './core.ts'
import type { Crowd } from './crowd.ts'
import type { Flight } from './flights.ts'
import type { Lookup } from './lookup.ts'
import { type Replay, replay } from './loopback.ts'
import { replayOf } from './replay-of.ts'

/** Past this many at once, further ones are left to a later visitor. */
const MAX_RENDERS = 32
const TIME_LIMIT = 30_000

async function send(request: Replay, signal: AbortSignal): Promise<void> {
  const status = await replay(request, signal)
  if (status >= 500) throw new Error(`the app answered ${status}`)
}

/** Renders pages with no visitor waiting for them, one at a time for each key. */
export class Background {
  readonly #core: Core
  readonly #crowd: Crowd
  readonly #running = new Map<string | Replay, AbortController>()
  #isClosed = false

  constructor(core: Core, crowd: Crowd) {
    this.#core = core
    this.#crowd = crowd
  }

  /** Renders the visit's URL without its ignored parameters, in place of the stale page that it found, if any. */
  render(visit: Visit, lookup: Lookup): void {
    const { key, stamp, use, page } = lookup
    const { flights } = this.#crowd
    if (this.#isClosed || this.#running.has(key) || flights.get(key) || this.#running.size >= MAX_RENDERS) return
    const request = replayOf(this.#core.settings, visit)
    if (!request) return
    const flight = flights.start(key, visit, stamp)
    outsideRequest(() => this.#run(flight, request, use === 'stale' ? page : undefined))
  }

  /** Renders a page unless it is fresh. */
  renderNow(request: Replay): Promise<void> {
    return this.#limit(request, (signal) => (this.#isClosed ? Promise.resolve() : send(request, signal)))
  }

  close(): void {
    this.#isClosed = true
    for (const controller of this.#running.values()) controller.abort()
  }

  async #run(flight: Flight, request: Replay, stale: Page | undefined): Promise<void> {
    await this.#limit(flight.key, async (signal) => {
      // A store that cannot lock may still be able to keep the page.
      const mayRender = await this.#crowd.lock(flight).catch(() => true)
      if (!mayRender) return
      await send({ ...request, flight }, signal)
      if (stale) await this.#retire(stale)
    })
    flight.land()
  }

  /** Gives a render its time limit, and reports its failure. */
  async #limit(id: string | Replay, work: (signal: AbortSignal) => Promise<void>): Promise<void> {
    const controller = new AbortController()
    this.#running.set(id, controller)
    const timer = setTimeout(() => controller.abort(), TIME_LIMIT).unref()
    try {
      await work(controller.signal)
    } catch (cause) {
      if (!this.#isClosed) this.#core.reporter.error(new Error('pagekeep: a background render failed', { cause }))
    } finally {
      clearTimeout(timer)
      this.#running.delete(id)
    }
  }

  /** The app's answer was not an error, yet it did not replace the page: it is gone, or private now. */
  async #retire(stale: Page): Promise<void> {
    const { store } = this.#core
    if (isSameRender(await readEntry(store, stale.key), stale)) await store.delete(stale.key)
  }
}
