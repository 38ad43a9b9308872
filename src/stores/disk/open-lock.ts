import fs from 'node:fs'
import { setTimeout as sleep } from 'node:timers/promises'

/*
 * Opening an lmdb file reads its latest transaction id and writes that to the lock file, without the write lock. A commit
 * by another process between the two is undone. So each side leaves an empty file in the folder and then looks for the
 * other's, and commits give way.
 *
 *   opening.<pid>.<random>
 *   committing.<pid>.<random>
 *
 * The probe's child process gets `isAnyone` and `openAlone` as text, so they use nothing else from this module.
 */

type FileSystem = typeof fs

/** Removes the files of dead processes, and old ones, since a process id can be reused. */
function isAnyone(files: FileSystem, folder: string, activity: 'opening' | 'committing'): boolean {
  for (const name of files.readdirSync(folder)) {
    const [kind, pid] = name.split('.')
    if (kind !== activity) continue
    try {
      process.kill(Number(pid), 0)
      if (Math.abs(Date.now() - files.statSync(`${folder}/${name}`).mtimeMs) < 10_000) return true
    } catch {
      // Its process has ended, or has just removed it.
    }
    files.rmSync(`${folder}/${name}`, { force: true })
  }
  return false
}

/** Blocks until the commits under way have ended, and holds back new ones during `open`. */
export function openAlone<Result>(files: FileSystem, folder: string, open: () => Result): Result {
  const marker = `${folder}/opening.${process.pid}.${Math.random()}`
  files.writeFileSync(marker, '', { mode: 0o600 })
  try {
    while (isAnyone(files, folder, 'committing')) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1)
    return open()
  } finally {
    files.rmSync(marker, { force: true })
  }
}

/** An expression whose value is `openAlone`. */
export const OPEN_ALONE_SOURCE = `(() => { ${isAnyone}; return ${openAlone} })()`

export async function betweenOpenings<Result>(folder: string, commit: () => Promise<Result>): Promise<Result> {
  const marker = `${folder}/committing.${process.pid}.${Math.random()}`
  for (;;) {
    fs.writeFileSync(marker, '', { mode: 0o600 })
    try {
      if (!isAnyone(fs, folder, 'opening')) return await commit()
    } finally {
      fs.rmSync(marker, { force: true })
    }
    await sleep(2)
  }
}

/** An opener may be waiting for an earlier commit of ours, which cannot end while this thread is blocked. */
const LONGEST_BLOCK_MS = 2000

/** `betweenOpenings` for a process that is about to end. */
export function betweenOpeningsNow(folder: string, commit: () => void): void {
  const marker = `${folder}/committing.${process.pid}.${Math.random()}`
  for (const start = performance.now(); performance.now() - start < LONGEST_BLOCK_MS; ) {
    fs.writeFileSync(marker, '', { mode: 0o600 })
    try {
      if (!isAnyone(fs, folder, 'opening')) return void commit()
    } finally {
      fs.rmSync(marker, { force: true })
    }
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2)
  }
  throw new Error('another process is opening the database')
}
