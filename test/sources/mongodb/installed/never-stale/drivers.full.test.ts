import { describe, expect, test } from 'vitest'
import { lacks } from '../../../../support/requirements.ts'
import { drivers } from '../versions.ts'
import { run, useServer } from './run.ts'
import { scenarios } from './scenarios.ts'

describe.skipIf(lacks('mongod'))("every page is the server's own answer", () => {
  const newDatabase = useServer()
  test.each(drivers.map(({ name }, at) => [name, at + 1]))('on %s, with seed %i', async (name, seed) => {
    expect(await run(name, newDatabase(), { scenarios, seed })).toEqual([])
  })
})
