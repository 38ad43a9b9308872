import { accessSync, constants } from 'node:fs'
import { delimiter, join } from 'node:path'

/** Programs that some tests need, each with the Debian package that has it. */
export const programs = { chromium: 'chromium', nginx: 'nginx-light', 'redis-server': 'redis-server' }

export function findProgram(name) {
  for (const folder of [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin']) {
    try {
      accessSync(join(folder, name), constants.X_OK)
      return join(folder, name)
    } catch {}
  }
}

/** For `describe.skipIf`. The run says once what is missing, or fails if PAGEKEEP_REQUIRE_ALL is set. */
export const lacks = (name) => findProgram(name) === undefined

/** Vitest's global set-up. */
export default function checkPrograms() {
  const missing = Object.keys(programs).filter(lacks)
  const notes = missing.map(
    (name) =>
      `${name} is not on the PATH, so the tests that need it cannot run. On Debian: apt-get install ${programs[name]}`,
  )
  if (notes.length > 0 && process.env.PAGEKEEP_REQUIRE_ALL) throw new Error(notes.join('\n'))
  return () => {
    for (const note of notes) console.warn(`Skipped: ${note}`)
  }
}
