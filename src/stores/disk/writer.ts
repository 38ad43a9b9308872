import { randomUUID } from 'node:crypto'
import { inBatches, outsideRequest } from '../../support/awaitable.ts'
import { betweenOpenings } from './open-lock.ts'
import type { Engine, Key } from './table.ts'
import { Draft } from './table.ts'

/*
 * lmdb's synchronous transactions block the event loop. Its asynchronous ones hold the write lock while they wait for
 * this thread, so a `process.exit()` at that moment hangs, and every other process with it. So changes are drafted
 * from a snapshot, and committed on another thread on condition that nobody has committed since.
 *
 *   turn, <part>          a random token, replaced by each commit to that part
 *   turn, <part>, <token> nothing: the key whose existence is the condition
 */

/** The parts share no keys, so an invalidation never has to be redone because of a page. */
export const PARTS = ['ledger', 'values'] as const
export type Part = (typeof PARTS)[number]

type Action = (draft: Draft) => void

/** Drafts a new turn, and returns the key of the one that it ends. */
export function passTurn(draft: Draft, part: Part): Key {
  const ended = ['turn', part, String(draft.bytes(['turn', part]))]
  const token = randomUUID()
  draft.remove(ended)
  draft.putBytes(['turn', part], Buffer.from(token))
  draft.putBytes(['turn', part, token])
  return ended
}

/** Commits all of an action's edits or none. An action runs again if another process was quicker. */
export function writerOf(db: Engine, folder: string, part: Part, ifExists: number): (action: Action) => Promise<void> {
  let refused: string | undefined

  async function commit(actions: Action[]): Promise<boolean> {
    db.resetReadTxn()
    const draft = new Draft(db)
    for (const action of actions) action(draft)
    if (draft.isEmpty) return true
    const turn = passTurn(draft, part)
    // A turn that was refused has ended, so meeting it again would go on for ever.
    if (String(turn) === refused) throw new Error('the database is damaged')
    // The snapshot of a process that died keeps every later block from being reused. lmdb looks only every ten minutes.
    db.readerCheck()
    try {
      const isCommitted = await outsideRequest(() => db.ifVersion(turn, ifExists, () => draft.apply()))
      if (!isCommitted) refused = String(turn)
      return isCommitted
    } catch (error) {
      // lmdb gives the cause as a second rejected promise, which must not go unhandled.
      await (error as { commitError?: Promise<never> }).commitError
      throw error
    }
  }

  return inBatches<Action>(async (actions) => {
    let isCommitted = false
    while (!isCommitted) isCommitted = await betweenOpenings(folder, () => commit(actions))
  })
}
