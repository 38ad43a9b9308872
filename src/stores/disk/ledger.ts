import { randomUUID } from 'node:crypto'
import { type LedgerChange, type LedgerView, ledgerLimits, type Stamp } from '../../model/ledger.ts'
import { logChange } from './log.ts'
import type { Draft, Table } from './table.ts'

/*
 *   ledger, head                the `Head`
 *   name, <name>                the revision that last marked it
 *   marked, <revision>, <name>  nothing: the names, oldest first
 *   slot, <name>                the revision that last marked it
 *   selector, <revision>, <n>   its text
 */
const HEAD = ['ledger', 'head']
const SECTIONS = ['name', 'marked', 'slot', 'selector']

interface Head extends Stamp {
  floor: number
  names: number
  selectors: number
}

type OrderKey = [section: string, revision: number, nameOrPosition: string | number]

export function readStamp(table: Table): Stamp | undefined {
  const head = table.json<Head>(HEAD)
  return head && { epoch: head.epoch, revision: head.revision }
}

export function readLedger(table: Table, names: readonly string[], since: number): LedgerView | undefined {
  const head = table.json<Head>(HEAD)
  if (!head) return undefined
  return {
    epoch: head.epoch,
    revision: head.revision,
    floor: head.floor,
    revisions: names.map((name) => table.json<number>(['name', name]) ?? table.json<number>(['slot', name]) ?? 0),
    selectors: table
      .keys<OrderKey>('selector', ledgerLimits.selectors, [since + 1])
      .map((key) => ({ revision: key[1], text: String(table.bytes(key)) })),
  }
}

export function ensureLedger(draft: Draft): void {
  if (!readStamp(draft)) draft.putJson(HEAD, startEpoch(draft, 0))
}

export function recordChange(draft: Draft, change: LedgerChange): void {
  const { reset, names = [], slots = [], selectors = [] } = change
  const before = draft.json<Head>(HEAD)
  const revision = (before?.revision ?? 0) + 1
  const head = before && !reset ? { ...before, revision } : startEpoch(draft, revision)
  for (const name of names) markName(draft, head, name)
  for (const slot of slots) draft.putJson(['slot', slot], revision)
  for (const [at, text] of selectors.entries()) draft.putBytes(['selector', revision, at], Buffer.from(text))
  head.selectors += selectors.length
  dropOldest(draft, head, 'names')
  dropOldest(draft, head, 'selectors')
  logChange(draft, head, change)
  draft.putJson(HEAD, head)
}

function startEpoch(draft: Draft, revision: number): Head {
  for (const section of SECTIONS) draft.removeSection(section)
  return { epoch: randomUUID(), revision, floor: 0, names: 0, selectors: 0 }
}

function markName(draft: Draft, head: Head, name: string): void {
  const previous = draft.json<number>(['name', name])
  if (previous === undefined) head.names += 1
  else draft.remove(['marked', previous, name])
  draft.putJson(['name', name], head.revision)
  draft.putBytes(['marked', head.revision, name])
}

function dropOldest(draft: Draft, head: Head, kind: 'names' | 'selectors'): void {
  const excess = head[kind] - ledgerLimits[kind]
  if (excess <= 0) return
  for (const key of draft.first<OrderKey>(kind === 'names' ? 'marked' : 'selector', excess)) {
    draft.remove(key)
    if (kind === 'names') draft.remove(['name', key[2]])
    head.floor = Math.max(head.floor, key[1])
  }
  head[kind] = ledgerLimits[kind]
}
