import { beforeAll, beforeEach, describe, expect, onTestFinished, test } from 'vitest'
import { lacks } from '../support/requirements.ts'
import { bothWays, lacksHistory, releasesWith } from './build.js'
import { connectUntracked, pathOfQuery, tagsOfPage, triggersOf, usePostgres } from './database.ts'
import { expectHit, startProcess, stores, useSites } from './processes.ts'

const SCHEMA = `
  CREATE TABLE users (name text PRIMARY KEY, bio text);
  CREATE TABLE posts (id integer PRIMARY KEY, title text);
  CREATE TABLE comments (id integer PRIMARY KEY, post_id integer REFERENCES posts ON DELETE CASCADE, body text);
  CREATE VIEW featured AS SELECT title AS line FROM posts`

const ROWS = `
  DELETE FROM users; DELETE FROM comments; DELETE FROM posts;
  INSERT INTO users VALUES ('a:b,c', 'Odd'), ('plain', 'Plain');
  INSERT INTO posts VALUES (7, 'Seven'), (8, 'Eight');
  INSERT INTO comments VALUES (1, 7, 'On seven'), (2, 8, 'On eight')`

const reads = {
  post7: { query: 'SELECT * FROM posts WHERE id = 7' },
  post8: { query: 'SELECT * FROM posts WHERE id = 8' },
  posts: { query: 'SELECT * FROM posts ORDER BY id' },
  comments7: { query: 'SELECT * FROM comments WHERE post_id = 7 ORDER BY id' },
  comments8: { query: 'SELECT * FROM comments WHERE post_id = 8 ORDER BY id' },
  oddKey: { query: "SELECT * FROM users WHERE name = 'a:b,c'" },
  fragment7: { query: 'SELECT title FROM posts WHERE id = 7', place: 'fragment' },
  // pagekeep does not look into SQL that is passed as text.
  unknown: { query: "SELECT query_to_xml('TABLE users ORDER BY name', true, true, '')" },
}

const RETITLE = "UPDATE posts SET title = 'New' WHERE id = 7"
const COMMENT = "INSERT INTO comments VALUES (3, 8, 'New')"
const OF_POST_7 = ['post7', 'fragment7', 'posts', 'unknown']

/** Each write must end the pages of these reads, and spare the others. */
const writes = [
  { name: 'an insert under a parent', statements: [COMMENT], ends: ['comments8', 'unknown'] },
  { name: 'an update by key', statements: [RETITLE], ends: OF_POST_7 },
  {
    name: 'an update by a key that tags escape',
    statements: ["UPDATE users SET bio = 'New' WHERE name = 'a:b,c'"],
    ends: ['oddKey', 'unknown'],
  },
  {
    name: 'an update that changes a parent',
    statements: ['UPDATE comments SET post_id = 8 WHERE id = 1'],
    ends: ['comments7', 'comments8', 'unknown'],
  },
  { name: 'an update of a table', statements: ["UPDATE posts SET title = 'New'"], ends: [...OF_POST_7, 'post8'] },
  {
    name: 'a delete that cascades',
    isOnEachStore: true,
    statements: ['DELETE FROM posts WHERE id = 7'],
    ends: [...OF_POST_7, 'comments7', 'comments8'],
  },
  {
    name: 'a committed transaction',
    isOnEachStore: true,
    statements: ['BEGIN', RETITLE, COMMENT, 'COMMIT'],
    ends: [...OF_POST_7, 'comments8'],
  },
  { name: 'a transaction that is rolled back', statements: ['BEGIN', RETITLE, 'ROLLBACK'], ends: [] },
]

/** A write's tags do not depend on the store. One store gets every write, and the others two that have each kind of tag. */
const writesOn = (row) => writes.filter(({ isOnEachStore }) => isOnEachStore || row.name === 'disk')

/** Has each site render a copy of every read's page, and the other serve it. */
async function renderPages(sites) {
  const pages = []
  for (const [author, other] of [sites, sites.toReversed()]) {
    for (const [read, { query, place }] of Object.entries(reads)) {
      const path = pathOfQuery(query, { place, copy: author.name })
      await expectHit(other, [path], await author.render(path))
      pages.push({ read, query, path, author: author.name })
    }
  }
  return pages
}

/** Only the pages of the reads in `ends` may be misses on `site`, and every page must show what the database holds. */
async function expectEnded(site, pages, ends, client) {
  for (const { read, query, path, author } of pages) {
    // render() waits until the page is stored, which must not happen during the next test.
    const { outcome, text } = await (ends.includes(read) ? site.render(path) : site.get(path))
    const about = `${read}, as ${author} stored it`
    expect(outcome, about).toBe(ends.includes(read) ? 'miss' : 'hit')
    expect(text, about).toContain(JSON.stringify((await client.query(query)).rows))
  }
}

describe.skipIf(lacksHistory() || lacks('postgres')).each(releasesWith('sql'))(
  'tracked SQL beside $name',
  (release) => {
    const newDatabase = usePostgres()

    for (const row of stores) {
      describe.skipIf(row.skip)(`on one ${row.name} store`, () => {
        let database
        beforeAll(async () => {
          database = await newDatabase(SCHEMA)
        })
        const sites = useSites(row, release, () => ({ sql: { config: database.config } }))
        let client
        beforeEach(async () => {
          client = await connectUntracked(database)
          await client.query(ROWS)
          await sites.today.cache('clear', ['pagekeep-sql:*'])
        })

        test('its insert reaches a page with narrow tags, even after a write of today’s that does not', async () => {
          const { today, [release.name]: released } = sites
          const path = pathOfQuery('SELECT * FROM posts ORDER BY id LIMIT 1')
          const unrelated = () => today.ask('sql', "UPDATE posts SET title = 'New' WHERE id = 8")
          await today.render(path)
          await unrelated()
          // Keyv keeps no log, so its pages have no narrow tags.
          expect(await today.cache('has', path)).toBe(row.name !== 'Keyv')
          await today.get(path)

          await released.ask('sql', "INSERT INTO posts VALUES (1, 'First')")
          await unrelated()

          expect((await today.render(path)).text).toContain('First')
        })

        describe.each(bothWays([release]))('from %s to %s', (from, to) => {
          test.each(writesOn(row))('$name', async ({ statements, ends }) => {
            const pages = await renderPages([sites[from], sites[to]])

            await sites[from].ask('sql', ...statements)

            await expectEnded(sites[to], pages, ends, client)
          })

          test('a change of schema ends every page, and has the other read its catalog again', async () => {
            const [writer, reader] = [sites[from], sites[to]]
            const featured = pathOfQuery('SELECT * FROM featured')
            const showIn = (select) => writer.ask('sql', `CREATE OR REPLACE VIEW featured AS ${select}`)
            // Until the catalog has been read, a page may depend on every table.
            const tagsOnReader = async () => {
              await reader.cache('forget', { urls: '/sql/page/only' })
              await reader.get(featured)
              await reader.ask('sqlReady')
              return tagsOfPage(reader, featured)
            }
            const pages = await renderPages([writer, reader])

            await showIn('SELECT bio AS line FROM users')

            for (const { path } of pages) expect(await reader.cache('has', path), path).toBe(false)
            await expect.poll(tagsOnReader).toContain('pagekeep-sql:users')
            await showIn('SELECT title AS line FROM posts')
            await expect.poll(tagsOnReader).toContain('pagekeep-sql:posts')
            await writer.ask('sqlReady')
          })
        })
      })

      test.skipIf(row.skip).each(bothWays([release]))(
        `on one ${row.name} store, the triggers of %s tell %s, which ends the pages of both`,
        async (installer, listener) => {
          const database = await newDatabase(`${SCHEMA}; ${ROWS}`)
          const client = await connectUntracked(database)
          await client.query(triggersOf(installer))
          const store = await row.start()
          onTestFinished(() => store.stop())
          const sites = []
          for (const [name, listen] of [[listener, database.url], [installer]]) {
            const site = await startProcess(name, store.backing, { sql: { config: database.config, listen } })
            onTestFinished(site.stop)
            sites.push(site)
          }
          const [hearing, other] = sites
          const pages = await renderPages(sites)

          await client.query(`${RETITLE}; ${COMMENT}`)

          await expect
            .poll(() => hearing.ask('clearedTags'))
            .toEqual(expect.arrayContaining(['pagekeep-sql:posts', 'pagekeep-sql:comments']))
          await expectEnded(other, pages, [...OF_POST_7, 'comments8'], client)
          for (const site of sites) expect(await site.ask('errors')).toEqual([])
        },
      )
    }
  },
)
