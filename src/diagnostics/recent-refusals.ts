import { LRUCache } from 'lru-cache'
import { isBypass } from '../model/decision.ts'
import { originOf } from '../model/key.ts'
import type { Refusal } from '../model/reasons.ts'
import type { Reported, Reporter, RequestObserver } from './reporter.ts'

export type RecentRefusal = Refusal & { url: string; origin: string }

/** Why this process lately did not store each URL, until it stores it. `fold` says which URLs count as one. */
export class RecentRefusals {
  readonly #refusals = new LRUCache<string, RecentRefusal>({
    maxSize: 1024 * 1024,
    sizeCalculation: ({ url, origin, note = '' }, key) => 200 + url.length + origin.length + key.length + note.length,
  })
  readonly #fold: (url: string) => string
  readonly close: () => void

  constructor({ observers }: Reporter, fold: (url: string) => string) {
    this.#fold = fold
    const remember = ({ exchange: { req, url } }: Reported, { reason, note }: Partial<Refusal>): void => {
      if (!reason || (req.method !== 'GET' && reason !== 'shadow')) return
      // A cookie's name is a slice of the whole header, and would keep that too.
      this.#refusals.set(fold(url), { url, origin: originOf(req), reason, note: note && String(Buffer.from(note)) })
    }
    const observer: RequestObserver = {
      forwarded: (request, decision) => isBypass(decision) && remember(request, decision),
      skipped: remember,
      stored: ({ exchange }) => this.#refusals.delete(fold(exchange.url)),
    }
    observers.add(observer)
    this.close = () => observers.delete(observer)
  }

  get(url: string): RecentRefusal | undefined {
    return this.#refusals.get(this.#fold(url))
  }
}
