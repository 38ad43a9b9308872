import { describe, test } from 'vitest'
import { frameworks } from '../support/site.ts'
import { sharedStores, useBackings } from '../support/stores.ts'
import { assertNeverStale } from './never-stale.ts'

for (const [at, row] of sharedStores.entries()) {
  const framework = frameworks[at % frameworks.length]

  describe.skipIf(row.skip)(row.name, () => {
    const newBacking = useBackings(row)

    test(`${framework.name} never serves an outdated page, with local copies or without`, () => {
      let runs = 0
      const options = () => ({ store: newBacking().open(runs++ % 2 ? { local: false } : {}) })
      return assertNeverStale(framework, { options, seed: 10 + at, numRuns: 15 })
    }, 120_000)
  })
}
