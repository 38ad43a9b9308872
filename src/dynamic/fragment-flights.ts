import { withDeadline } from '../support/deadline.ts'

export interface Rendered {
  text: string
  /** False if it was for this caller alone, as the next render is then likely to be. */
  isShareable: boolean
}

/** Tells, when its render ends, whether another would be worth waiting for. It never rejects. */
type Flight = Promise<boolean>

/** The fragment renders under way in this process. Those who wait for one take no text from it: they ask the store. */
export class FragmentFlights {
  readonly #byKey = new Map<string, Flight>()

  get(key: string): Flight | undefined {
    return this.#byKey.get(key)
  }

  /** Lets others wait for this render, unless they have one already. */
  async lead(key: string, rendering: Promise<Rendered>): Promise<string> {
    if (!this.#byKey.has(key)) {
      const flight: Flight = rendering
        .then(({ isShareable }) => isShareable)
        .catch(() => true)
        .finally(() => this.#land(key, flight))
      this.#byKey.set(key, flight)
    }
    return (await rendering).text
  }

  /** `until` is by `performance.now()`. */
  waitFor(key: string, flight: Flight, until: number): Promise<boolean> {
    return withDeadline(flight, Math.max(1, until - performance.now()), 'a fragment').catch(() => {
      // It may never end, and would then hold up every later call.
      this.#land(key, flight)
      return false
    })
  }

  #land(key: string, flight: Flight): void {
    if (this.#byKey.get(key) === flight) this.#byKey.delete(key)
  }
}
