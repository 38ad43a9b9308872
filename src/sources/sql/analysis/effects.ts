import { collectionTagOf } from '../../../model/source-tags.ts'
import { hasPresent } from '../../clock.ts'
import type { IsIgnored } from '../../options.ts'
import { type NarrowRead, narrowTagsOfRead } from '../narrow/reads.ts'
import { narrowTagsOfWrite } from '../narrow/writes.ts'
import { ANY_TABLE, EVERY_TABLE, tableTag } from '../tags.ts'
import type { Result } from '../types.ts'
import { holdsPresent } from './clock.ts'
import { type Read, tagsOfRead } from './reads.ts'
import { tagsOfWrite, type Write } from './writes.ts'

const NONE: readonly never[] = []
const ANYTHING = [ANY_TABLE]
const EVERYTHING = [EVERY_TABLE]

/** What one call of some SQL amounts to: a plan, and the parameters for it. */
export interface Call {
  plan: Plan
  params: unknown
}

const callOf = (plan: Plan, params: unknown): Call => plan.bind?.(params) ?? { plan, params }

/**
 * What some SQL text may do. It is worked out once for a text and a catalog, and errs toward doing more. It holds no tokens,
 * since thousands of these are cached.
 */
export class Plan {
  /** False if it only reads, or only changes the session. Transaction control counts as writing. */
  mayWrite = false
  /** Whether it is one statement, which fails as a whole. */
  isAtomic = true
  /** Whether the catalog has to be read again once it is committed. */
  changesSchema = false
  /** If it is a change of schema that affects only some tables' columns and keys, those tables. The rest of the catalog still holds. */
  alteredTables: readonly string[] | undefined
  /** It may commit earlier writes, even if a transaction is open afterwards: COMMIT AND CHAIN, or DDL on MySQL. */
  mayCommit = false
  /** It is nothing but a ROLLBACK of the whole transaction. */
  isRollback = false
  /** It is nothing but a COMMIT or ROLLBACK with AND CHAIN. A transaction that is open afterwards is a new one. */
  isChain = false
  /** It writes something that no rollback undoes, such as a MyISAM table. */
  escapesTransaction = false
  readsAnything = false
  writesAnything = false
  /** It calls `now()` or the like, whatever its parameters are. */
  callsClock = false
  /** It may turn the checking of foreign keys off for its connection. */
  disablesKeys = false
  /** The dates that it spells out. */
  instants: readonly number[] = NONE
  /** The tags of the tables that it reads whole. */
  tables: readonly string[] = NONE
  partialReads: readonly Read[] = NONE
  narrowReads: readonly NarrowRead[] = NONE
  readonly changes: Write[] = []

  /** For SQL that stands for another text, or for other values than it is given. */
  bind?(params: unknown): Call | undefined

  /** What it writes, as `ignore` takes it: `posts.views` or `sessions`. */
  get written(): readonly string[] {
    const names = this.changes.flatMap(({ table, columns }) => columns?.map((name) => `${table}.${name}`) ?? table)
    return [...new Set(names)]
  }

  /** Takes it that the SQL may do anything. */
  giveUp(): this {
    this.mayWrite = this.readsAnything = this.writesAnything = true
    return this
  }

  /** The tags of a page that shows its result. It is `given` a list of values, or an object of named ones. */
  reads(given: unknown, result: Result | undefined): readonly string[] {
    const { plan, params } = callOf(this, given)
    if (plan.readsAnything) return ANYTHING
    let tags = plan.tables
    for (const read of plan.partialReads) {
      const own = tagsOfRead(read, params, result) ?? [tableTag(read.table)]
      tags = tags.length === 0 ? own : [...tags, ...own]
    }
    return tags
  }

  /** The tags to clear once it is committed. */
  writes(given: unknown, isIgnored: IsIgnored): readonly string[] {
    const { plan, params } = callOf(this, given)
    if (plan.writesAnything) return EVERYTHING
    return [...new Set(unignored(plan.changes, isIgnored).flatMap((write) => tagsOfWrite(write, params)))]
  }

  /** The same page's narrow tags, given what `reads` gave. Undefined if it has none. */
  narrow(tags: readonly string[], given: unknown, result: Result | undefined): readonly string[] | undefined {
    const { plan, params } = callOf(this, given)
    if (plan.narrowReads.length === 0) return undefined
    const narrowed = plan.narrowReads.map(({ tableTag }) => tableTag)
    const narrow = tags.filter((tag) => !narrowed.includes(collectionTagOf(tag)))
    for (const read of plan.narrowReads) for (const tag of narrowTagsOfRead(read, params, result)) narrow.push(tag)
    return narrow
  }

  /** The narrow tags to invalidate beside those of `writes`. */
  narrowWrites(given: unknown, isIgnored: IsIgnored, checksKeys: boolean): readonly string[] {
    const { plan, params } = callOf(this, given)
    if (plan.writesAnything) return NONE
    return unignored(plan.changes, isIgnored).flatMap((write) => narrowTagsOfWrite(write, params, checksKeys))
  }

  /** Whether its result depends on the time or on chance. `now` is in epoch milliseconds. */
  usesClock(params: unknown, now: number): boolean {
    if (this.callsClock || hasPresent(this.instants, now) || holdsPresent(params, now)) return true
    return callOf(this, params).plan.callsClock
  }
}

function unignored(writes: readonly Write[], isIgnored: IsIgnored): Write[] {
  return writes.filter(({ table, columns }) => !isIgnored(table) && !columns?.every((name) => isIgnored(table, name)))
}
