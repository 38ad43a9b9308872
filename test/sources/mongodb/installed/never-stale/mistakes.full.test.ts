import { describe, expect, test } from 'vitest'
import { lacks } from '../../../../support/requirements.ts'
import { mistakes } from './mistakes.ts'
import { run, useServer } from './run.ts'
import { heardScenarios, mongooseScenarios, scenarios } from './scenarios.ts'

const every = { ...scenarios, ...mongooseScenarios, ...heardScenarios }

describe.skipIf(lacks('mongod'))('a run that passes is failed by', () => {
  const newDatabase = useServer()
  test.each(mistakes.map((mistake) => [mistake.name, mistake]))('%s', async (_, mistake) => {
    const { on = 'mongodb-5', scenario, options, page, fault = 'stale', make } = mistake
    const settings = { scenarios: { [scenario]: every[scenario] }, seed: 1, options }
    expect(await run(on, newDatabase(), settings)).toEqual([])

    make()
    // Some mistakes show only when requests meet in a certain order. The run stops at the first wrong page.
    const wrong = await run(on, newDatabase(), { ...settings, passes: 5, patienceMs: 1500 })
    expect(wrong).toContainEqual(
      expect.objectContaining({ fault, page: page instanceof RegExp ? expect.stringMatching(page) : page }),
    )
  })
})
