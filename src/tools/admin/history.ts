import type { Core } from '../../core/core.ts'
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
}

/** The answer of `api/activity`. */
export type Activity = Counts & Observed & { trackers: string[]; pid: number; history: Sample[] }

/** Samples the counters on a timer, which costs a hit nothing. The function gives them oldest first, and ending now. */
export function recordHistory({ reporter, settings, hooks }: Core): () => Sample[] {
  function sample(): Sample {
    const { hits, misses } = reporter.counts()
    return { time: settings.now(), hits, misses }
  }
  const samples = [sample()]
  const record = (): unknown => samples.push(sample()) > MAX_SAMPLES && samples.shift()
  const timer = outsideRequest(() => setInterval(record, INTERVAL_MS).unref())
  hooks.closing.add(() => clearInterval(timer))
  return () => [...samples, sample()]
}
