import { accessSync, constants, existsSync, readdirSync } from 'node:fs'
import { delimiter, join } from 'node:path'
import { condaPrograms, MONGODB } from './conda.js'

/** Programs that some tests need, each with the Debian package that has it. */
export const programs = {
  chromium: 'chromium',
  curl: 'curl',
  mariadbd: 'mariadb-server',
  memcached: 'memcached',
  nginx: 'nginx-light',
  pgbouncer: 'pgbouncer',
  postgres: 'postgresql',
  'redis-server': 'redis-server',
  varnishd: 'varnish',
}

/** Debian keeps PostgreSQL's programs off the PATH, in a folder for each version. */
const POSTGRES = '/usr/lib/postgresql'
const postgresFolders = (existsSync(POSTGRES) ? readdirSync(POSTGRES) : [])
  .sort((a, b) => b - a)
  .map((version) => join(POSTGRES, version, 'bin'))

/** The folder of another build of a server, which `npm run test:servers` puts before the machine's own. */
const chosenFolders = process.env.PAGEKEEP_TEST_PROGRAMS ? [process.env.PAGEKEEP_TEST_PROGRAMS] : []

/** Whether this run is of another build, which has this program. */
export const isChosen = (name) => chosenFolders.some((folder) => existsSync(join(folder, name)))

export function findProgram(name) {
  const path = (process.env.PATH ?? '').split(delimiter)
  for (const folder of [...chosenFolders, ...postgresFolders, condaPrograms(MONGODB), ...path, '/usr/sbin']) {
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
  if (lacks('mongod'))
    notes.push(
      'mongod is not on the PATH, so the tests that need it cannot run. With micromamba: node test/sources/mongodb/installed/install.js',
    )
  if (notes.length > 0 && process.env.PAGEKEEP_REQUIRE_ALL) throw new Error(notes.join('\n'))
  if (lacks('micromamba'))
    notes.push('micromamba is not on the PATH, so the tests on other versions of Node cannot run.')
  return () => {
    for (const note of notes) console.warn(`Skipped: ${note}`)
  }
}
