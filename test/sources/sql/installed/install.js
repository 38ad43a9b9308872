/*
 * Installs the ORMs and native SQLite drivers that the tests in this folder import. The drivers would download a binary, so
 * they are compiled instead, which takes a minute or two.
 */
import { execFileSync } from 'node:child_process'
import { realpathSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { installPackages } from '../../../support/install-packages.js'

installPackages(import.meta.dirname, 'sql', (modules) => {
  // The tests need no speed from SQLite, and it compiles several times faster unoptimised.
  const env = { ...process.env, CFLAGS: '-O0 -w', CXXFLAGS: '-O0 -w' }
  // Node's headers lie beside it, and node-gyp would otherwise download them.
  const nodedir = dirname(dirname(realpathSync(process.execPath)))
  const args = [join(modules, 'node-gyp/bin/node-gyp.js'), 'rebuild', '--silent', '--jobs=max', `--nodedir=${nodedir}`]
  for (const name of ['better-sqlite3', 'sqlite3'])
    execFileSync(process.execPath, args, { cwd: join(modules, name), env, stdio: ['ignore', 'ignore', 'inherit'] })
})
