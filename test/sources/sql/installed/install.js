/*
 * Installs the ORMs and native SQLite drivers that the tests in this folder import. The drivers would download a binary, so
 * they are compiled instead. That takes a minute or two, so the result is kept outside the project and linked here.
 */
import { execFileSync } from 'node:child_process'
import { createHash } from 'node:crypto'
import fs from 'node:fs'
import { homedir } from 'node:os'
import { dirname, join } from 'node:path'

const here = import.meta.dirname
const lock = fs.readFileSync(join(here, 'package-lock.json'))
const id = `${createHash('sha256').update(lock).digest('hex').slice(0, 12)}-${process.versions.modules}`
const folder = join(homedir(), '.cache', 'pagekeep-sql-packages', id)
const modules = join(folder, 'node_modules')

// The tests need no speed from SQLite, and it compiles several times faster unoptimised.
const env = { ...process.env, CFLAGS: '-O0 -w', CXXFLAGS: '-O0 -w' }
const run = (cwd, command, ...args) => execFileSync(command, args, { cwd, env, stdio: ['ignore', 'ignore', 'inherit'] })

if (!fs.existsSync(join(folder, 'done'))) {
  console.log(`Installing ORMs and compiling SQLite drivers into ${folder}`)
  fs.mkdirSync(folder, { recursive: true })
  for (const name of ['package.json', 'package-lock.json']) fs.copyFileSync(join(here, name), join(folder, name))
  run(folder, 'npm', 'ci', '--ignore-scripts', '--no-audit', '--no-fund')
  // Node's headers lie beside it, and node-gyp would otherwise download them.
  const options = [
    'rebuild',
    '--silent',
    '--jobs=max',
    `--nodedir=${dirname(dirname(fs.realpathSync(process.execPath)))}`,
  ]
  for (const name of ['better-sqlite3', 'sqlite3'])
    run(join(modules, name), process.execPath, join(modules, 'node-gyp/bin/node-gyp.js'), ...options)
  fs.writeFileSync(join(folder, 'done'), '')
}
fs.rmSync(join(here, 'node_modules'), { force: true })
fs.symlinkSync(modules, join(here, 'node_modules'), 'junction')
