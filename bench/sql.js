/* node bench/sql.js [--only reads,trips,memory] [--write]. `--write` updates those parts of README.md. */
import { parseArgs } from 'node:util'
import { writeFigures } from './report.js'
import { stopDatabases } from './sql/databases.js'
import { measureMemory } from './sql/memory.js'
import { measureReads } from './sql/reads.js'
import { measureTrips } from './sql/trips.js'

const parts = { reads: measureReads, trips: measureTrips, memory: measureMemory }
const { values } = parseArgs({ options: { only: { type: 'string' }, write: { type: 'boolean' } } })
const names = values.only?.split(',') ?? Object.keys(parts)
if (!names.every((name) => Object.hasOwn(parts, name))) {
  console.error(`--only takes some of ${Object.keys(parts)}`)
  process.exit(1)
}

try {
  for (const name of names) {
    const figures = await parts[name]()
    console.log(`\n${figures}`)
    if (values.write) writeFigures(`sql ${name}`, figures)
  }
} finally {
  await stopDatabases()
}
process.exit()
