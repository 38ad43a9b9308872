import { randomUUID } from 'node:crypto'
import { setTimeout } from 'node:timers/promises'
import type { Records } from './records.ts'

/** Far longer than any election, yet the ballots of a dead process do go away. */
const BALLOT_TTL_MS = 24 * 3_600_000
const POLL_MS = 3

interface Election {
  name: string
  /** What the winner does. It gives false if that went wrong. */
  work(): Promise<boolean>
  /** Whether a winner has finished its work. Nobody waits for that longer than `maxWaitMs`. */
  isOver(): Promise<boolean>
  maxWaitMs: number
}

/**
 * Picks one of any number of processes, with nothing but get and set: a chain of Lamport's splitters. In each round,
 * only a process that finds the door open and is still the last to have signed can claim it. If a latecomer was turned
 * away, the claim is in doubt, and those who passed the door go on to another round. No clock decides the winner.
 *
 * Gives `'lost'` once another's work is done, and `'doubtful'` if it seems that nobody's ever will be.
 */
export async function elect(records: Records, election: Election): Promise<'won' | 'lost' | 'doubtful'> {
  const { name, work, isOver, maxWaitMs } = election
  const deadline = performance.now() + maxWaitMs
  const pause = async (): Promise<boolean> => performance.now() <= deadline && setTimeout(POLL_MS, true)
  const written = new Set<string>()
  const me = randomUUID()
  const read = (round: number, ballot: string): Promise<string | undefined> => records.get(`${name}/${round}/${ballot}`)

  function sign(round: number, ballot: string): Promise<void> {
    const key = `${name}/${round}/${ballot}`
    written.add(key)
    return records.set(key, me, BALLOT_TTL_MS)
  }

  async function contend(): Promise<boolean> {
    for (let round = 0; ; round++) {
      await sign(round, 'last')
      if (await read(round, 'door')) {
        await sign(round, 'late')
        return false
      }
      await sign(round, 'door')
      if ((await read(round, 'last')) === me) {
        await sign(round, 'claim')
        if (!(await read(round, 'late'))) return true
      } else if (!(await isUnclaimed(round))) return false
    }
  }

  /** `late` is read first: whoever claims the round after that will see it too, and go on to the next. */
  async function isUnclaimed(round: number): Promise<boolean> {
    do {
      const late = await read(round, 'late')
      if (await read(round, 'claim')) return false
      if (late) return true
    } while (!(await isOver()) && (await pause()))
    return false
  }

  // Ballots are removed afterwards, so a slow process can win an election that is already over.
  const hasWon = (await contend()) && !(await isOver())
  if (hasWon && !(await work())) return 'doubtful'
  while (!hasWon && !(await isOver())) if (!(await pause())) return 'doubtful'
  // What cannot be removed expires.
  await Promise.allSettled([...written].map((key) => records.delete(key)))
  return hasWon ? 'won' : 'lost'
}
