/* npm run bench [-- --rounds 5 --seconds 1 --only <pattern> --write]. `--write` updates docs/performance.md and its chart. */
import { execFileSync } from 'node:child_process'
import { readFileSync, writeFileSync } from 'node:fs'
import { cpus } from 'node:os'
import { join } from 'node:path'
import { parseArgs } from 'node:util'
import { drawChart } from './chart.js'
import { measureLedger } from './ledger.js'
import { hitTable, ledgerTable, sharesOfNode, targetTable } from './report.js'
import { measureScaling } from './scaling.js'
import { isInstalled, LOAD_CORE } from './servers.js'
import { measureThroughput } from './throughput.js'

function fail(message) {
  console.error(message)
  process.exit(1)
}

const text = (value) => ({ type: 'string', default: value })
const { values } = parseArgs({
  options: { rounds: text('5'), seconds: text('1'), only: text(''), write: { type: 'boolean' } },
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
execFileSync('taskset', ['-apc', LOAD_CORE, String(process.pid)])
const cases = await measureThroughput({ only, rounds, seconds })
const scaling = only.test('scaling') ? await measureScaling() : {}

const ledger =
  process.env.BENCH_REDIS_URL && only.test('ledger') ? await measureLedger(process.env.BENCH_REDIS_URL) : {}

const figures = `Node ${process.version} on ${cpus().length} cores of ${cpus()[0].model}; ${rounds} rounds of ${seconds} s.

${hitTable(cases)}

${targetTable(cases, scaling, floods)}

${ledgerTable(ledger)}`
console.log(`\n${figures}`)

if (values.write) {
  const docs = join(import.meta.dirname, '../docs')
  const page = readFileSync(join(docs, 'performance.md'), 'utf8')
  writeFileSync(
    join(docs, 'performance.md'),
    page.replace(/(<!-- figures -->\n).*(<!-- end -->)/s, (_, start, end) => `${start}${figures}\n${end}`),
  )
  writeFileSync(join(docs, 'performance.svg'), drawChart(sharesOfNode(cases)))
}
process.exit()
