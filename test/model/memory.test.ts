import { test } from 'vitest'
import { frameworks } from '../support/site.ts'
import { assertNeverStale } from './never-stale.ts'

test.each(frameworks.map((framework, seed) => ({ name: framework.name, framework, seed })))(
  '$name never serves an outdated page, however renders, crowds, failures, hard and soft invalidations, edits and time interleave',
  ({ framework, seed }) => assertNeverStale(framework, { seed }),
  120_000,
)
