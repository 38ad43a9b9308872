/*
 * Runs the tests of Redis and of database tracking again, on conda-forge's builds of servers and versions that Debian
 * lacks. Arguments choose among them, as in `npm run test:servers -- valkey`.
 */
import { spawnSync } from 'node:child_process'
import { installFromConda } from '../support/conda.js'

const REDIS = ['test/stores/redis/']
const sql = (names) => ['test/sources/sql/', '--testNamePattern', names]

const SERVERS = {
  'redis-server=6.2': REDIS,
  'redis-server=8.8': REDIS,
  'valkey-server=9.1': REDIS,
  'mysql-server=8.4': sql('mysql|MySQL'),
  'postgresql=18': sql('^(?!.*(mysql|MySQL|sqlite|SQLite|passes on Node))'),
}

const wanted = process.argv.slice(2)
const chosen = Object.keys(SERVERS).filter((spec) => wanted.length === 0 || wanted.some((word) => spec.includes(word)))
if (chosen.length === 0) throw new Error(`No server matches ${wanted}. There are: ${Object.keys(SERVERS).join(', ')}`)

const hasMicromamba = spawnSync('micromamba', ['--version']).status === 0
if (!hasMicromamba) console.warn('Skipped: micromamba is not on the PATH, so no other server can be installed.')
for (const spec of hasMicromamba ? chosen : []) {
  console.log(`\n${spec}`)
  const env = { ...process.env, PAGEKEEP_TEST_PROGRAMS: await installFromConda(spec) }
  const args = ['node_modules/vitest/vitest.mjs', 'run', '--mode', 'full', '--reporter', 'dot', ...SERVERS[spec]]
  if (spawnSync(process.execPath, args, { env, stdio: 'inherit' }).status !== 0) process.exitCode = 1
}
