import { randomUUID } from 'node:crypto'
import type { LedgerView } from '../invalidation/ledger.ts'
import type { StoreDriver } from '../stores/driver.ts'
import type { Connection } from './connection.ts'
import { headScript, readScript, recordScript } from './ledger-scripts.ts'

type HeadReply = [epoch: Buffer, revision: number]
type ReadReply = [...HeadReply, floor: number, revisions: number[], selectors: Buffer[]]

export function redisLedger(connection: Connection, key: string): Pick<StoreDriver, 'head' | 'read' | 'record'> {
  return {
    async head() {
      const [epoch, revision] = (await headScript(connection, key, [randomUUID()])) as HeadReply
      return { epoch: String(epoch), revision }
    },
    async read(names, since) {
      const reply = await readScript(connection, key, [randomUUID(), String(since), ...names])
      const [epoch, revision, floor, revisions, selectors] = reply as ReadReply
      return { epoch: String(epoch), revision, floor, revisions, selectors: selectors.map(readSelector) }
    },
    async record({ reset, names = [], slots = [], selectors = [] }) {
      const shape = [reset ? 'reset' : 'keep', String(names.length), String(slots.length)]
      await recordScript(connection, key, [randomUUID(), ...shape, ...names, ...slots, ...selectors])
    },
  }
}

function readSelector(member: Buffer): LedgerView['selectors'][number] {
  const [, revision, text] = /^selector (\d+) (.*)$/s.exec(String(member)) ?? []
  if (text === undefined) throw new Error('the ledger is damaged')
  return { revision: Number(revision), text }
}
