import { execFileSync } from 'node:child_process'
import pg from 'pg'
import { afterAll, beforeAll, onTestFinished } from 'vitest'
import { startPostgres } from '../support/postgres.ts'
import { buildOf, commandOf } from './build.js'

/** Starts PostgreSQL for a suite. Gives a function that makes a database and runs `setUp` in it. */
export function usePostgres() {
  let server
  beforeAll(async () => {
    server = await startPostgres()
  })
  afterAll(() => server?.stop())
  return async (setUp) => {
    const database = await server.createDatabase()
    await database.sql(setUp)
    return database
  }
}

/** A connection that no build tracks, as another program's would be. It ends with the test. */
export async function connectUntracked({ config }) {
  const client = new pg.Client(config)
  await client.connect()
  onTestFinished(() => client.end())
  return client
}

/** The SQL that installs the triggers of the build with this name. */
export const triggersOf = (name) =>
  execFileSync(process.execPath, [commandOf(buildOf(name)), 'triggers'], { encoding: 'utf8' })

/** The path of a page that shows the rows of `query`. `place` is `page`, or `fragment` to have a fragment read them. */
export const pathOfQuery = (query, { place = 'page', copy = 'only' } = {}) =>
  `/sql/${place}/${copy}?${new URLSearchParams({ query })}`

/** The tags of the page that `site` has stored for `path`, sorted. */
export async function tagsOfPage(site, path) {
  const { tags } = await site.cache('get', path)
  return tags.toSorted()
}
