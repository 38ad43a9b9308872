import type { Core } from '../../core/core.ts'
import type { Verdict } from '../../model/shadow.ts'
import { outsideRequest } from '../../support/awaitable.ts'
import type { Counts, Observed } from '../operations/operations.ts'

const INTERVAL_MS = 10_000
/** An hour. */
const MAX_SAMPLES = 360

/** The counts up to a moment, in epoch milliseconds. */
export interface Sample {
  time: number
  hits: number
  misses: number
  /** Only in shadow mode. */
  wouldHit?: number | undefined
}

/** The process that answered. Containers may share a `pid`, so `instance` tells them apart. */
export interface Answerer {
  pid: number
  hostname: string
  instance: string
}

/** The answer of `api/activity`. `uptime` is the milliseconds since the admin was mounted. */
export type Activity = Counts &
  Observed &
  Answerer & { trackers: string[]; uptime: number; history: Sample[]; verdict: Verdict | undefined }

/** Samples the counters on a timer, which costs a hit nothing. The function gives them oldest first, and ending now. */
export function recordHistory({ reporter, settings, hooks }: Core): () => Sample[] {
  function sample(): Sample {
    const { hits, misses, shadow } = reporter.counts()
    return { time: settings.now(), hits, misses, wouldHit: shadow?.wouldHit }
  }
  const samples = [sample()]
  const record = (): unknown => samples.push(sample()) > MAX_SAMPLES && samples.shift()
  const timer = outsideRequest(() => setInterval(record, INTERVAL_MS).unref())
  hooks.closing.add(() => clearInterval(timer))
  return () => [...samples, sample()]
}
