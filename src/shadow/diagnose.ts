import { type Content, mayBeClock } from '../audit/content.ts'
import { AGREEING_RENDERS, differencesOf, type Sender } from '../audit/examine.ts'
import { hasStableParts, withVaryingPartsOf } from '../audit/stable.ts'
import type { DriftEvent } from '../model/audit.ts'

/* Tells the kinds of difference apart as the audit does, but from the renders that visitors happen to cause. */

/** A clock that shows seconds has moved after this long. */
const TICK_MS = 1000
/** With several headers that could explain a difference, one is chosen only after this many differing answers. */
const VISITS_TO_CHOOSE = 4

/** One answer of the app's. */
export interface Visit {
  sender: Sender
  /** Undefined if it was the stored page's. Equal answers share one. */
  content: Content | undefined
  /** By the cache's clock. */
  at: number
  /** By `performance.now()`. */
  startedAt: number
  endedAt: number
}

type Differing = Visit & { content: Content }

export const differs = (visit: Visit): visit is Differing => visit.content !== undefined

export interface Diagnosis {
  kind: DriftEvent['kind']
  /** For `input`, the headers that explain the answers equally well. */
  inputs?: string[]
  /** Whether further visits can add nothing. */
  isFinal?: boolean
  /** The two sides of the excerpt. */
  before: Content
  after: Content
}

const pairsOf = (visits: readonly Visit[]): [Visit, Visit][] =>
  visits.flatMap((one, at) => visits.slice(at + 1).map((other): [Visit, Visit] => [one, other]))

/** The headers in which the two requests of every pair differ. */
function alwaysDiffering(pairs: readonly [Visit, Visit][]): string[] {
  const [first = [], ...others] = pairs.map(([one, other]) => differencesOf(one.sender, other.sender))
  return first.filter((name) => others.every((names) => names.includes(name)))
}

/** Whether the same answer came again, to a request that began after another answer had been given. */
function comesBack(visit: Visit, at: number, visits: readonly Visit[]): boolean {
  const later = visits.slice(at + 1)
  const other = later.find(({ content }) => content !== visit.content)
  return other !== undefined && later.some((each) => each.content === visit.content && each.startedAt > other.endedAt)
}

/** Undefined while the visits leave it open. They are oldest first, and `isVarying` says that it was volatile before. */
export function diagnose(stored: Content, visits: readonly Visit[], isVarying: boolean): Diagnosis | undefined {
  const differing = visits.filter(differs)
  const last = differing.at(-1)
  if (!last || differing.length < 2) return undefined
  const sides = { before: stored, after: last.content }
  // Data that has changed does not change back, so such answers depend on the request or on chance.
  const from = visits.findIndex(comesBack)
  if (from >= 0) {
    const found = findInputs(visits.slice(from), differing.length)
    return found && { ...found, ...sides, isFinal: true }
  }

  const run = differing.slice(differing.findLastIndex(({ content }) => content !== last.content) + 1)
  const mayBeStill = mayBeClock(last.content, stored) && last.at - (run[0] ?? last).at < TICK_MS
  if (run.length < 2 || mayBeStill || isVarying) return diagnoseVarying(stored, differing, isVarying)
  // Until a visitor like those who got the stored page gets the new one, they may simply have pages of their own.
  const pairs = visits
    .filter((visit) => !differs(visit))
    .flatMap((old) => run.map((each): [Visit, Visit] => [old, each]))
  const isForEveryone = run.length >= AGREEING_RENDERS || (pairs.length > 0 && alwaysDiffering(pairs).length === 0)
  return isForEveryone ? { kind: 'stale', ...sides } : undefined
}

/** Finds the header whose value decides the answer. The more often a value has brought the same answer, the likelier it is. */
function findInputs(visits: readonly Visit[], differing: number): Pick<Diagnosis, 'kind' | 'inputs'> | undefined {
  const pairs = pairsOf(visits)
  const candidates = alwaysDiffering(pairs.filter(([one, other]) => one.content !== other.content))
  if (candidates.length === 0) return { kind: 'volatile' }
  if (candidates.length > 1 && differing < VISITS_TO_CHOOSE) return undefined
  const repeats = candidates.map(
    (name) => pairs.filter(([one, other]) => !differencesOf(one.sender, other.sender).includes(name)).length,
  )
  const most = Math.max(...repeats)
  return most > 0 ? { kind: 'input', inputs: candidates.filter((_name, at) => repeats[at] === most) } : undefined
}

/** For answers that differ among themselves. The page is stale only if they all agree on something that it lacks. */
function diagnoseVarying(stored: Content, differing: readonly Differing[], isVarying: boolean): Diagnosis | undefined {
  const renders = [...new Set(differing.map(({ content }) => content))]
  const [first, second] = renders
  const isEnough = differing.length >= AGREEING_RENDERS
  if (!first || !second || (isVarying && !isEnough)) return undefined
  if (!hasStableParts(stored, renders))
    return isEnough ? { kind: 'stale', before: withVaryingPartsOf(stored, renders), after: first } : undefined
  // Different visitors may each have been given something of their own, unless all that differs is the time.
  const variesForOne = pairsOf(differing).some(
    ([one, other]) => one.content !== other.content && differencesOf(one.sender, other.sender).length === 0,
  )
  const isVolatile = isVarying || variesForOne || hasStableParts(stored, [first])
  return isVolatile ? { kind: 'volatile', before: stored, after: first } : undefined
}
