import { collectionTagOf } from '../../../model/source-tags.ts'
import { hasPresent } from '../../clock.ts'
import type { IsIgnored } from '../../options.ts'
import { type NarrowRead, narrowTagsOfRead } from '../narrow/reads.ts'
import { ANY_TABLE, EVERY_TABLE, tableTag } from '../tags.ts'
import type { Effects, Result } from '../types.ts'
import { holdsPresent } from './clock.ts'
import { type Read, tagsOfRead } from './reads.ts'
import { narrowTagsOf, tagsOfWrite, type Write } from './writes.ts'

const NONE: readonly never[] = []
const ANYTHING = [ANY_TABLE]
const EVERYTHING = [EVERY_TABLE]

/** What is kept of some SQL. It holds no tokens, since thousands of these are cached. */
export class Plan implements Effects {
  mayWrite = false
  isAtomic = true
  changesSchema = false
  alteredTables: readonly string[] | undefined
  mayCommit = false
  isRollback = false
  isChain = false
  escapesTransaction = false
  readsAnything = false
  writesAnything = false
  callsClock = false
  disablesKeys = false
  /** The dates that it spells out. */
  instants: readonly number[] = NONE
  /** The tags of the tables that it reads whole. */
  tables: readonly string[] = NONE
  partialReads: readonly Read[] = NONE
  narrowReads: readonly NarrowRead[] = NONE
  changes: readonly Write[] = NONE

  get written(): readonly string[] {
    const names = this.changes.flatMap(({ table, columns }) => columns?.map((name) => `${table}.${name}`) ?? table)
    return [...new Set(names)]
  }

  /** Takes it that the SQL may do anything. */
  giveUp(): this {
    this.mayWrite = this.readsAnything = this.writesAnything = true
    return this
  }

  reads(params: unknown, result: Result | undefined): readonly string[] {
    if (this.readsAnything) return ANYTHING
    let tags = this.tables
    for (const read of this.partialReads) {
      const own = tagsOfRead(read, params, result) ?? [tableTag(read.table)]
      tags = tags.length === 0 ? own : [...tags, ...own]
    }
    return tags
  }

  writes(params: unknown, isIgnored: IsIgnored): readonly string[] {
    if (this.writesAnything) return EVERYTHING
    return [...new Set(this.changes.flatMap((write) => tagsOfWrite(write, params, isIgnored)))]
  }

  narrow(tags: readonly string[], params: unknown, result: Result | undefined): readonly string[] | undefined {
    if (this.narrowReads.length === 0) return undefined
    const narrowed = this.narrowReads.map(({ tableTag }) => tableTag)
    const narrow = tags.filter((tag) => !narrowed.includes(collectionTagOf(tag)))
    for (const read of this.narrowReads) for (const tag of narrowTagsOfRead(read, params, result)) narrow.push(tag)
    return narrow
  }

  narrowWrites(params: unknown, isIgnored: IsIgnored, checksKeys: boolean): readonly string[] {
    return this.writesAnything
      ? NONE
      : this.changes.flatMap((write) => narrowTagsOf(write, params, isIgnored, checksKeys))
  }

  usesClock(params: unknown, now: number): boolean {
    return this.callsClock || hasPresent(this.instants, now) || holdsPresent(params, now)
  }
}
