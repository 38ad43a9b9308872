import { lstatSync, readdirSync, readFileSync, readlinkSync, type Stats, statSync } from 'node:fs'
import { dirname, resolve } from 'node:path'
import { digest } from '../../support/bytes.ts'

/** The kernel stamps files from a clock that lags by up to one tick. */
const CLOCK_TICK_MS = process.platform === 'win32' ? 16 : 10
/** Some file systems keep only whole or even seconds. */
const COARSE_TICK_MS = 2000
/** Larger files are identified by size and time, since hashing them would stall the event loop. */
const MAX_HASHED_BYTES = 8 * 1024 * 1024
const MAX_LINKS = 40

/** What this process last saw at a path. */
export interface FileState {
  stats: Stats | undefined
  hash: string
  /** False while a second write could still leave the same times behind. */
  settled: boolean
  /** Whether its mtime has changed, and its content has not, while this process watched. */
  touched: boolean
  /** When it was first seen like this, by `performance.now()`. */
  since: number
}

/** What `read` gives, or undefined if it throws. */
export function ifReadable<Value>(read: () => Value): Value | undefined {
  try {
    return read()
  } catch {
    return undefined
  }
}

function statIfThere(path: string, stat: typeof statSync = statSync): Stats | undefined {
  try {
    return stat(path, { throwIfNoEntry: false })
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ENOTDIR') return undefined
    throw error
  }
}

function isSame(a: Stats | undefined, b: Stats | undefined): boolean {
  return a?.mtimeMs === b?.mtimeMs && a?.ctimeMs === b?.ctimeMs && a?.size === b?.size && a?.ino === b?.ino
}

/** The latest that a file can have been changed, in epoch milliseconds. */
export function latestChange({ ctimeMs }: Stats): number {
  return ctimeMs + (ctimeMs % 1000 === 0 ? COARSE_TICK_MS : CLOCK_TICK_MS)
}

function hashOf(path: string, stats: Stats | undefined): string {
  if (!stats) return 'missing'
  if (stats.isDirectory()) return digest(`/${readdirSync(path).sort().join('/')}`)
  if (stats.isFile() && stats.size <= MAX_HASHED_BYTES) return digest(readFileSync(path))
  return `${stats.size}:${stats.mtimeMs}:${stats.ctimeMs}`
}

export function observe(path: string, previous: FileState | undefined): FileState {
  const stats = statIfThere(path)
  const unchanged = previous !== undefined && isSame(stats, previous.stats)
  if (unchanged && previous.settled) return previous
  const settled = !stats || Date.now() > latestChange(stats)
  const hash = hashOf(path, stats)
  const sameContent = previous?.hash === hash
  if (unchanged && sameContent) return { ...previous, settled }
  const touched = sameContent && !!stats?.isFile() && (previous.touched || stats.mtimeMs !== previous.stats?.mtimeMs)
  return { stats, hash, settled, touched, since: performance.now() }
}

/** Whether what is at `path` may have changed after `time`, in epoch milliseconds, by the ctimes that lead to it. */
export function mayHaveChangedAfter(path: string, time: number): boolean {
  // Deleting a file leaves its mark on the nearest folder that is still there.
  let nearest = path
  while (!statIfThere(nearest) && nearest !== dirname(nearest)) nearest = dirname(nearest)
  const stats = statIfThere(nearest)
  return !stats || latestChange(stats) >= time || isLinkSwappedAfter(path, time)
}

export function isLinkSwappedAfter(path: string, time: number, linksLeft = MAX_LINKS): boolean {
  for (let part = path; part !== dirname(part); part = dirname(part)) {
    const stats = statIfThere(part, lstatSync)
    if (!stats?.isSymbolicLink()) continue
    if (linksLeft === 0 || latestChange(stats) >= time) return true
    if (isLinkSwappedAfter(resolve(dirname(part), readlinkSync(part)), time, linksLeft - 1)) return true
  }
  return false
}
