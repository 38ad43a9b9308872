import { randomUUID } from 'node:crypto'
import type { LedgerChange, LedgerView, Stamp } from '../../model/ledger.ts'
import { inBatches } from '../../support/awaitable.ts'
import { elect } from './election.ts'
import { areMarks, type Marks, NO_MARKS, withChanges } from './marks.ts'
import type { Records } from './records.ts'

/*
 *   ledger             the `Root`
 *   <epoch>/revision   the revision, apart from the marks so that a hit reads little
 *   <epoch>/marks      the `Marks`
 *   <epoch>/<n>/…      ballots, while processes decide who writes the revision after n
 *
 * The root is only ever given an epoch that is new. So however late a write lands, it cannot bring an old epoch back,
 * and starting one is a safe answer to every doubt.
 */
const ROOT = 'ledger'
const LAYOUT_VERSION = 1
/** Reads of a root that keeps changing, or of a backend that keeps nothing, end after this many. */
const MAX_TRIES = 5
/** A process that loses this many elections in a row starts a new epoch, which needs none. */
const MAX_ELECTIONS = 100

interface Root {
  version: number
  epoch: string
}

export class KeyvLedger {
  readonly #records: Records
  readonly #maxWaitMs: number
  readonly record = inBatches<LedgerChange>((changes) => this.#record(changes))
  /** Many requests may find the same epoch lost, and one new epoch serves them all. */
  readonly #replaceLost = inBatches<string | undefined>(async (lost) => {
    const epoch = await this.#epoch()
    if (epoch === undefined || lost.includes(epoch)) await this.#startEpoch(epoch)
  })

  /** `maxWaitMs` is how long to wait for another process to finish its change. */
  constructor(records: Records, maxWaitMs: number) {
    this.#records = records
    this.#maxWaitMs = maxWaitMs
  }

  head(): Promise<Stamp> {
    return this.#inEpoch(async (epoch) => {
      const revision = await this.#revision(epoch)
      return revision === undefined ? undefined : { epoch, revision }
    })
  }

  read(names: readonly string[], since: number): Promise<LedgerView> {
    return this.#inEpoch(async (epoch) => {
      const revision = await this.#revision(epoch)
      const marks = await this.#marks(epoch)
      if (revision === undefined || !marks || marks.revision < revision) return undefined
      const marked = new Map([...marks.slots, ...marks.names])
      return {
        epoch,
        revision: marks.revision,
        floor: marks.floor,
        revisions: names.map((name) => marked.get(name) ?? 0),
        selectors: marks.selectors.filter(([, at]) => at > since).map(([text, at]) => ({ revision: at, text })),
      }
    })
  }

  /** `read` gives undefined if a part of the epoch has been lost. */
  async #inEpoch<Result>(read: (epoch: string) => Promise<Result | undefined>): Promise<Result> {
    for (let tries = 0; tries < MAX_TRIES; tries++) {
      const epoch = await this.#epoch()
      const result = epoch === undefined ? undefined : await read(epoch)
      if (result) return result
      await this.#replaceLost(epoch)
    }
    throw new Error('the backend does not keep the ledger')
  }

  async #record(changes: LedgerChange[]): Promise<void> {
    const isReset = changes.some(({ reset }) => reset)
    for (let tries = 0; !isReset && tries < MAX_ELECTIONS; tries++) {
      const outcome = await this.#append(await this.head(), changes)
      if (outcome === 'won') return
      if (outcome === 'doubtful') break
    }
    await this.#startEpoch(await this.#epoch(), withChanges(NO_MARKS, changes, this.#records.room))
  }

  #append({ epoch, revision }: Stamp, changes: LedgerChange[]): ReturnType<typeof elect> {
    const isOver = async (): Promise<boolean> => (await this.#revision(epoch)) !== revision
    const work = async (): Promise<boolean> => {
      const marks = await this.#marks(epoch)
      if (marks?.revision !== revision) return false
      await this.#write(epoch, withChanges(marks, changes, this.#records.room))
      return isOver()
    }
    return elect(this.#records, { name: `${epoch}/${revision}`, work, isOver, maxWaitMs: this.#maxWaitMs })
  }

  async #startEpoch(old: string | undefined, marks: Marks = NO_MARKS): Promise<void> {
    const root: Root = { version: LAYOUT_VERSION, epoch: randomUUID() }
    await this.#write(root.epoch, marks)
    await this.#records.set(ROOT, JSON.stringify(root))
    if (old === undefined) return
    if ((await this.#epoch()) === old) throw new Error('the backend did not keep a write')
    await Promise.allSettled([this.#records.delete(`${old}/revision`), this.#records.delete(`${old}/marks`)])
  }

  /** The marks go first, so whoever sees a revision finds its marks. They are read back, as a write can fail silently. */
  async #write(epoch: string, marks: Marks): Promise<void> {
    const text = JSON.stringify(marks)
    await this.#records.set(`${epoch}/marks`, text)
    const isKept = (await this.#records.get(`${epoch}/marks`)) === text
    // Marks that vanish with their epoch, which another process has just ended, are no longer needed.
    if (!isKept && (marks.revision === 0 || (await this.#epoch()) === epoch)) {
      throw new Error('the backend did not keep a write')
    }
    await this.#records.set(`${epoch}/revision`, String(marks.revision))
  }

  async #epoch(): Promise<string | undefined> {
    const root = await this.#records.getJson<Root>(ROOT, ({ version }) => Number.isInteger(version))
    if (root && root.version !== LAYOUT_VERSION) {
      throw new Error(`the ledger has the unknown layout version ${root.version}; choose another namespace`)
    }
    return typeof root?.epoch === 'string' ? root.epoch : undefined
  }

  #revision(epoch: string): Promise<number | undefined> {
    return this.#records.getJson<number>(`${epoch}/revision`, Number.isInteger)
  }

  #marks(epoch: string): Promise<Marks | undefined> {
    return this.#records.getJson<Marks>(`${epoch}/marks`, areMarks)
  }
}
