import { expect, onTestFinished, vi } from 'vitest'
import { trackSql } from '../../../../src/sources/sql/index.ts'
import { frameworks, startSite } from '../../../support/site.ts'
import { lacksServer } from '../contract.ts'
import { clients } from './clients.ts'

export const WRITE = "UPDATE posts SET title = 'New' WHERE id = 7"
export const VIEWS = 'CREATE VIEW names AS SELECT name FROM users; CREATE VIEW titles AS SELECT id, title FROM posts'
export const on = (dialect) => (lacksServer(dialect) ? [] : clients.filter((client) => client.dialect === dialect))
export const all = [...on('postgres'), ...on('mysql')]

export function spyOn(holder, name) {
  const spy = vi.spyOn(holder, name)
  onTestFinished(() => spy.mockRestore())
  return spy
}

/** A site whose pages `/7` and `/8` show titles. No query has been made. */
export async function start(app, { options, from = 'posts', warnings = false } = {}) {
  const title = async ({ request }) =>
    (await app.query(`SELECT id, title FROM ${from} WHERE id = ${Number(request.params.id)}`))[0].title
  const site = await startSite(frameworks[1], { options: { warnings }, routes: { '/:id': title } })
  const tracking = trackSql(site.cache, app.driver, options)
  const read = async () => [await site.get('/7'), await site.get('/8')]
  const titles = async () => (await read()).map(({ outcome, text }) => (outcome === 'hit' ? 'hit' : text))
  return Object.assign(site, {
    tracking,
    /** What the pages show after a write to one of them. Without a catalog, both are rendered again. */
    async afterWrite() {
      await app.query('SELECT 1')
      await tracking.ready
      await expect.poll(titles).toEqual(['hit', 'hit'])
      await app.query(WRITE)
      return [...(await titles()), ...site.events.error]
    },
  })
}

/** A user who may have only `limit` connections. */
export async function limitedUser({ sql, config }, dialect, limit) {
  const user = `limited_${config.database}`
  await sql(
    dialect === 'postgres'
      ? `CREATE ROLE ${user} LOGIN CONNECTION LIMIT ${limit}; GRANT ALL ON posts TO ${user}`
      : `CREATE USER ${user}@'127.0.0.1' WITH MAX_USER_CONNECTIONS ${limit};
         GRANT ALL ON ${config.database}.* TO ${user}@'127.0.0.1'`,
  )
  return { ...config, user }
}
