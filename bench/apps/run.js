/* npm run bench:apps -- --help. bench/README.md has the method. */
import { execFileSync } from 'node:child_process'
import { mkdirSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { InvalidArgumentError, Option, program } from 'commander'
import { buildOf, entryPointsOf, releasesWith } from '../../test/released/build.js'
import { installFromConda } from '../../test/support/conda.js'
import { table } from '../report.js'
import { apps } from './apps.js'
import { measure } from './measure.js'
import { scenarios } from './scenarios.js'

function wholeNumber(text) {
  if (!/^[1-9]\d*$/.test(text)) throw new InvalidArgumentError('It must be a whole number above zero.')
  return Number(text)
}
const someOf = (flags, what, names) => new Option(flags, what).choices(names).default(names, 'all')
const builds = ['today', ...releasesWith('sql').map(({ name }) => name)]

const options = program
  .addOption(someOf('--app <names...>', 'the apps to run', Object.keys(apps)))
  .addOption(someOf('--scenario <names...>', 'the scenarios to run', Object.keys(scenarios)))
  .addOption(new Option('--build <name>', 'the build of pagekeep').choices(builds).default('today'))
  .option('--node <binary>', 'the Node that runs the apps, or a major version to install from conda-forge')
  .option('--size <requests>', 'how many requests to measure', wholeNumber)
  .option('--seed <number>', 'chooses the traffic', wholeNumber, 1)
  .option('--by-page', 'also print the misses of each kind of page')
  .option('--profile [folder]', 'write a CPU profile of the cached app, which slows it')
  .parse()
  .opts()

const node = /^\d+$/.test(options.node)
  ? join(await installFromConda(`nodejs=${options.node}`), 'node')
  : (options.node ?? process.execPath)
const entryPoints = entryPointsOf(buildOf(options.build))
const profiles = options.profile && resolve(options.profile === true ? '.' : options.profile)
if (profiles) mkdirSync(profiles, { recursive: true })

const percent = (part, whole) => (whole > 0 ? `${((100 * part) / whole).toFixed(1)}%` : '–')
const ratio = (part, whole) => (whole > 0 ? (part / whole).toFixed(2) : '–')
const columns = {
  Hits: ({ reads, cached }) => percent(reads - cached.renders, reads),
  Ideal: ({ reads, idealRenders }) => percent(reads - idealRenders, reads),
  'Hits ÷ ideal': ({ reads, cached, idealRenders }) => percent(reads - cached.renders, reads - idealRenders),
  Revalidated: ({ reads, revalidated }) => percent(revalidated, reads),
  'Renders ÷ ideal': ({ cached, idealRenders }) => ratio(cached.renders, idealRenders),
  Stale: ({ stale }) => stale,
  'Twin’s read': ({ reads, twin }) => `${ratio(twin.readsMs, reads)} ms`,
  'Reads ÷ twin': ({ cached, twin }) => ratio(cached.readsMs, twin.readsMs),
  'Writes ÷ twin': ({ cached, twin }) => ratio(cached.writesMs, twin.writesMs),
  'Database ÷ twin': ({ cached, twin }) => ratio(cached.databaseMs, twin.databaseMs),
}

/** No release tracks MongoDB or has shadow mode, and without revalidation the `revalidate` scenario is the default one. */
const canRun = ({ source }, scenario) =>
  options.build === 'today'
    ? source !== 'mongodb' || scenario !== 'revalidate'
    : source !== 'mongodb' && scenario !== 'shadow'

const [rows, pageRows] = [[], []]
for (const scenarioName of options.scenario) {
  const scenario = { ...scenarios[scenarioName], size: options.size ?? scenarios[scenarioName].size }
  // A release has none of the options of `trackSql` that the scenarios set.
  if (options.build !== 'today') scenario.tracking = undefined
  for (const name of options.app) {
    if (!canRun(apps[name], scenarioName)) continue
    const profile = profiles && join(profiles, `${name}-${scenarioName}.cpuprofile`)
    const result = await measure({ name, scenario, entryPoints, node, seed: options.seed, profile })
    if (profile) console.error(`Wrote ${profile}`)
    if (result.stale > 0) process.exitCode = 1
    rows.push([scenarioName, name, ...Object.values(columns).map((cell) => cell(result))])
    for (const [kind, { reads, misses, idealRenders }] of Object.entries(result.kinds))
      pageRows.push([scenarioName, name, kind, reads, misses, idealRenders])
  }
}
console.log(`Build ${options.build} on Node ${execFileSync(node, ['--version'], { encoding: 'utf8' })}`)
console.log(table(['Scenario', 'App', ...Object.keys(columns)], rows))
if (options.byPage) console.log(`\n${table(['Scenario', 'App', 'Page', 'Reads', 'Misses', 'Ideal'], pageRows)}`)
