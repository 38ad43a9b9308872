import { randomUUID } from 'node:crypto'
import fs from 'node:fs'
import path from 'node:path'

/** What is left free on the disk, so that invalidations can still be written when pages no longer can. */
const RESERVE_BYTES = 16 * 1024 * 1024

/** A folder of our own can be made private, or discarded, whatever else `dir` holds. */
export const folderIn = (dir: string): string => path.join(dir, 'pagekeep.lmdb')
export const dataFile = (folder: string): string => path.join(folder, 'data.mdb')
const lockFile = (folder: string): string => path.join(folder, 'lock.mdb')

export function statData(folder: string): fs.BigIntStats | undefined {
  return fs.statSync(dataFile(folder), { bigint: true, throwIfNoEntry: false })
}

/** Makes the folder and its files, private and writable. lmdb would crash the process on a file that it cannot open. */
export function prepareFolder(folder: string): void {
  // The lock file is made last, so alone it describes a database that has been deleted.
  if (fs.existsSync(lockFile(folder)) && !fs.existsSync(dataFile(folder))) discardFolder(folder)
  fs.mkdirSync(folder, { recursive: true, mode: 0o700 })
  makePrivate(folder)
  for (const file of [dataFile(folder), lockFile(folder)]) {
    // Closing an existing lock file would release this process's locks on it.
    if (!fs.existsSync(file)) fs.writeFileSync(file, '', { flag: 'a', mode: 0o600 })
    if (!makePrivate(file).isFile()) throw new Error(`${file} is not a file`)
    fs.accessSync(file, fs.constants.R_OK | fs.constants.W_OK)
  }
  if (statData(folder)?.size === 0n) assertRoom(folder, 0)
}

function makePrivate(target: string): fs.Stats {
  const stats = fs.lstatSync(target)
  if (stats.isSymbolicLink()) throw new Error(`${target} is a symbolic link`)
  if (process.geteuid && stats.uid !== process.geteuid()) throw new Error(`${target} belongs to another user`)
  if (stats.mode & 0o077) fs.chmodSync(target, stats.mode & 0o700)
  return stats
}

/** The rename takes both files away in one step, so that no process pairs an old one with a new one. */
export function discardFolder(folder: string): void {
  const aside = `${folder}.${randomUUID()}`
  fs.renameSync(folder, aside)
  fs.rmSync(aside, { recursive: true, force: true })
}

export function assertRoom(folder: string, bytes: number): void {
  const { bavail, blocks, bsize } = fs.statfsSync(folder)
  // A file system without a size reports no blocks at all.
  if (blocks > 0 && bavail * bsize < bytes + RESERVE_BYTES) throw new Error(`the disk that holds ${folder} is full`)
}
