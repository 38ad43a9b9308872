import type { Internals } from '../../internals.ts'
import { outsideRequest } from '../../support/awaitable.ts'

const INTERVAL = 10_000
/** An hour. */
const MAX_SAMPLES = 360

/** The counts up to a moment, in epoch milliseconds. */
export interface Sample {
  time: number
  hits: number
  misses: number
}

/** Samples the counters on a timer, which costs a hit nothing. */
export class History {
  readonly #samples: Sample[]
  readonly #sample: () => Sample

  constructor({ core: { reporter, settings, hooks } }: Internals) {
    this.#sample = () => {
      const { hits, misses } = reporter.counts()
      return { time: settings.now(), hits, misses }
    }
    this.#samples = [this.#sample()]
    const record = (): unknown => this.#samples.push(this.#sample()) > MAX_SAMPLES && this.#samples.shift()
    const timer = outsideRequest(() => setInterval(record, INTERVAL).unref())
    hooks.closing.add(() => clearInterval(timer))
  }

  /** Oldest first, and ending now. */
  read(): Sample[] {
    return [...this.#samples, this.#sample()]
  }
}
