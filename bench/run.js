/* npm run bench [-- --rounds 5 --seconds 1 --only <pattern> --no-sql --write]. `--write` updates README.md and the chart in docs/images. */
import { execFileSync } from 'node:child_process'
import { writeFileSync } from 'node:fs'
import { cpus } from 'node:os'
import { join } from 'node:path'
import { parseArgs } from 'node:util'
import { drawChart } from './chart.js'
import { measureInputs } from './inputs.js'
import { measureLedger } from './ledger.js'
import { hitTable, ledgerTable, measureTable, sharesOfNode, writeFigures } from './report.js'
import { measureScaling } from './scaling.js'
import { isInstalled, LOAD_CORE } from './servers.js'
import { measureThroughput } from './throughput.js'

function fail(message) {
  console.error(message)
  process.exit(1)
}

const text = (value) => ({ type: 'string', default: value })
const { values } = parseArgs({
  options: {
    rounds: text('5'),
    seconds: text('1'),
    only: text(''),
    write: { type: 'boolean' },
    'no-sql': { type: 'boolean' },
  },
})
const [rounds, seconds, only] = [Number(values.rounds), Number(values.seconds), new RegExp(values.only)]
if (![rounds, seconds].every((count) => Number.isInteger(count) && count >= 1 && count <= 60))
  fail('--rounds and --seconds take 1 to 60')
if (values.write && values.only) fail('--write needs a whole run, without --only')
if (!isInstalled('wrk') || !isInstalled('taskset'))
  fail('The benchmark needs wrk and taskset. On Debian: apt-get install wrk util-linux')
if (cpus().length < 2) fail('The benchmark needs two cores')

const floods = (only.test('flood') ? [30 * 1024, 200] : []).map((size) => {
  const output = execFileSync(process.execPath, ['--expose-gc', join(import.meta.dirname, 'flood.js'), String(size)])
  return { size, ...JSON.parse(output) }
})
const admin = (only.test('admin') ? ['admin.js'] : []).map((file) => {
  const { stall } = JSON.parse(execFileSync(process.execPath, [join(import.meta.dirname, file)]))
  return ['The admin page at 100,000 pages: longest stall', `${stall} ms`]
})
if (only.test('sql') && !values['no-sql']) {
  const args = [join(import.meta.dirname, 'sql.js'), ...(values.write ? ['--write'] : [])]
  execFileSync(process.execPath, args, { stdio: 'inherit' })
}
execFileSync('taskset', ['-apc', LOAD_CORE, String(process.pid)])
const cases = await measureThroughput({ only, rounds, seconds })
const inputs = only.test('inputs') ? await measureInputs({ rounds, seconds }) : []
const scaling = only.test('scaling') ? await measureScaling() : {}

const ledger =
  isInstalled('redis-server') && only.test('ledger')
    ? await measureLedger({ rounds, seconds })
    : { costs: {}, rows: [] }

const figures = `Node ${process.version} on ${cpus().length} cores of ${cpus()[0].model}; ${rounds} rounds of ${seconds} s.

${hitTable(cases)}

${measureTable(cases, scaling, floods, [...inputs, ...ledger.rows, ...admin])}

${ledgerTable(ledger.costs)}`
console.log(`\n${figures}`)

if (values.write) {
  writeFigures('hits', figures)
  writeFileSync(join(import.meta.dirname, '../docs/images/performance.svg'), drawChart(sharesOfNode(cases)))
}
process.exit()
