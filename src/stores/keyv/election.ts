import { randomUUID } from 'node:crypto'
import { setTimeout } from 'node:timers/promises'
import type { Records } from './records.ts'

/** Far longer than any election, yet the ballots of a dead process do go away. */
const BALLOT_TTL_MS = 24 * 3_600_000
const POLL_MS = 3

/**
 * Picks one of any number of processes, with nothing but get and set: a chain of Lamport's splitters. In each round,
 * only a process that finds the door open and is still the last to have signed can claim it. If a latecomer was turned
 * away, the claim is in doubt, and those who passed the door go on to another round. No clock decides the winner.
 */
export class Election {
  readonly #records: Records
  readonly #name: string
  readonly #isOver: () => Promise<boolean>
  readonly #deadline: number
  readonly #written = new Set<string>()

  /** `isOver` tells whether a winner has finished its work. Nobody waits for that longer than `maxWaitMs`. */
  constructor(records: Records, name: string, isOver: () => Promise<boolean>, maxWaitMs: number) {
    this.#records = records
    this.#name = name
    this.#isOver = isOver
    this.#deadline = performance.now() + maxWaitMs
  }

  /** `'lost'` once another's work is done, and `'stalled'` if it seems that it never will be. */
  async run(): Promise<'won' | 'lost' | 'stalled'> {
    // Ballots are removed afterwards, so a slow process can win an election that is already over.
    if (await this.#contend()) return (await this.#isOver()) ? 'lost' : 'won'
    while (!(await this.#isOver())) if (!(await this.#pause())) return 'stalled'
    return 'lost'
  }

  /** Only for an election that is over. What cannot be removed expires. */
  async removeBallots(): Promise<void> {
    await Promise.allSettled([...this.#written].map((key) => this.#records.delete(key)))
  }

  async #contend(): Promise<boolean> {
    const me = randomUUID()
    for (let round = 0; ; round++) {
      await this.#write(round, 'last', me)
      if (await this.#read(round, 'door')) {
        await this.#write(round, 'late', me)
        return false
      }
      await this.#write(round, 'door', me)
      if ((await this.#read(round, 'last')) === me) {
        await this.#write(round, 'claim', me)
        if (!(await this.#read(round, 'late'))) return true
      } else if (!(await this.#isUnclaimed(round))) return false
    }
  }

  /** `late` is read first: whoever claims the round after that will see it too, and go on to the next. */
  async #isUnclaimed(round: number): Promise<boolean> {
    do {
      const late = await this.#read(round, 'late')
      if (await this.#read(round, 'claim')) return false
      if (late) return true
    } while (!(await this.#isOver()) && (await this.#pause()))
    return false
  }

  async #pause(): Promise<boolean> {
    if (performance.now() > this.#deadline) return false
    return setTimeout(POLL_MS, true)
  }

  #read(round: number, ballot: string): Promise<string | undefined> {
    return this.#records.get(`${this.#name}/${round}/${ballot}`)
  }

  #write(round: number, ballot: string, text: string): Promise<void> {
    const key = `${this.#name}/${round}/${ballot}`
    this.#written.add(key)
    return this.#records.set(key, text, BALLOT_TTL_MS)
  }
}
