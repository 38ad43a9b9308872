import { describe, expect, test } from 'vitest'
import { lacks } from '../../../../support/requirements.ts'
import { mongooses } from '../versions.ts'
import { run, useServer } from './run.ts'
import { mongooseScenarios, scenarios } from './scenarios.ts'

describe.skipIf(lacks('mongod'))("every page is the server's own answer", () => {
  const newDatabase = useServer()
  test.each(mongooses.map(({ name }, at) => [name, at + 11]))('on %s, with seed %i', async (name, seed) => {
    expect(await run(name, newDatabase(), { scenarios: { ...scenarios, ...mongooseScenarios }, seed })).toEqual([])
  })
})
