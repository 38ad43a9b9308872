import { describe, expect, onTestFinished, test } from 'vitest'
import { trackSql } from '../../../src/sources/sql/index.ts'
import { expressVersions, startSite } from '../../support/site.ts'
import { stores, useBackings } from '../../support/stores.ts'
import { lacksServer, useDatabases } from './contract.ts'
import { copyOfPg } from './pg-copy.ts'

const newDatabase = useDatabases()
const redis = stores.find(({ name }) => name === 'Redis')

const SET_TITLE = 'UPDATE posts SET title = $1 WHERE id = $2'
const COPY_TITLE_TO_COMMENTS = `
  CREATE FUNCTION copy_title() RETURNS trigger LANGUAGE plpgsql AS $$
    BEGIN UPDATE comments SET body = NEW.title WHERE post_id = NEW.id; RETURN NEW; END $$;
  CREATE TRIGGER copy_title AFTER UPDATE ON posts FOR EACH ROW EXECUTE FUNCTION copy_title()`

const range = (from, count) => Array.from({ length: count }, (_, n) => from + n)

async function connect(pg, config) {
  const client = new pg.Client(config)
  await client.connect()
  onTestFinished(() => client.end())
  return client
}

/** Stands for one process: a site, its own copy of pg, and one connection. */
async function startProcess(database, { store, ...options } = {}) {
  const pg = copyOfPg()
  const titleOf = async (id) => (await client.query('SELECT id, title FROM posts WHERE id = $1', [id])).rows[0].title
  const routes = {
    '/posts/:id': ({ request }) => titleOf(Number(request.params.id)),
    '/each/:from/:count': async ({ request: { params } }) => {
      const titles = []
      for (const id of range(Number(params.from), Number(params.count))) titles.push(await titleOf(id))
      return titles.join()
    },
    '/comment': async () => (await client.query('SELECT id, body FROM comments WHERE id = 1')).rows[0].body,
  }
  const site = await startSite(expressVersions.at(-1), { routes, options: store && { store } })
  const tracking = trackSql(site.cache, pg, options)
  const client = await connect(pg, database.config)
  await titleOf(7)
  await tracking.ready
  const fill = (path) => expect.poll(async () => (await site.get(path)).outcome).toBe('hit')
  return { ...site, pg, client, tracking, fill, text: async (path) => (await site.get(path)).text }
}

describe.skipIf(lacksServer('postgres'))('on PostgreSQL', () => {
  async function withManyPosts() {
    const database = await newDatabase('postgres')
    await database.sql("INSERT INTO posts (id, title) SELECT n, 'Old' FROM generate_series(1000, 1599) n")
    return database
  }

  test('a page that read 600 rows one by one depends on the first and the last, with fewer tags than rows', async () => {
    const site = await startProcess(await withManyPosts())
    const path = '/each/1000/600'

    for (const id of [1599, 1000]) {
      await site.fill(path)
      expect((await site.cache.get(path)).tags.length).toBeLessThan(600)
      await site.client.query(SET_TITLE, [`New ${id}`, id])
      expect(await site.text(path)).toContain(`New ${id}`)
    }
  })

  test('a transaction that wrote 450 rows one by one ends the page of each', async () => {
    const site = await startProcess(await withManyPosts())
    const paths = [1000, 1198, 1199, 1200, 1201, 1449].map((id) => `/posts/${id}`)
    for (const path of [...paths, '/comment']) await site.fill(path)

    await site.client.query('BEGIN')
    for (const id of range(1000, 450)) await site.client.query(SET_TITLE, ['New', id])
    await site.client.query('COMMIT')

    for (const path of paths) expect(await site.text(path), path).toBe('New')
    expect((await site.get('/comment')).outcome).toBe('hit')
  })

  test('a page that read rows which are then rolled back is not kept', async () => {
    const site = await startProcess(await newDatabase('postgres'))
    await site.client.query('BEGIN')
    await site.client.query(SET_TITLE, ['Draft', 7])

    expect(await site.text('/posts/7')).toBe('Draft')
    await site.client.query('ROLLBACK')

    expect(await site.text('/posts/7')).toBe('Seven')
  })

  test('closing clears at once what replicaLag would have cleared later', async () => {
    const database = await newDatabase('postgres')
    const site = await startProcess(database, { replicaLag: '1h' })
    await site.client.query(SET_TITLE, ['Seven', 7])
    for (const path of ['/posts/7', '/posts/8']) await site.fill(path)
    // As a replica catches up: no tracked write makes this change.
    await database.sql("UPDATE posts SET title = 'New' WHERE id = 7")

    await site.tracking.close()

    expect(await site.text('/posts/7')).toBe('New')
    expect((await site.get('/posts/8')).outcome).toBe('hit')
  })

  test('a write that commits after its client has given up and gone still ends its pages', async () => {
    const database = await newDatabase('postgres')
    const site = await startProcess(database)
    const untracked = await connect(copyOfPg(), database.config)
    await untracked.query('BEGIN; SELECT FROM posts WHERE id = 7 FOR UPDATE')
    const impatient = await connect(site.pg, database.config)
    const write = impatient.query({ text: "UPDATE posts SET title = 'New' WHERE id = 7", query_timeout: 100 })
    await expect(write).rejects.toThrow('Query read timeout')
    await impatient.end()
    await site.fill('/posts/7')
    expect(await site.text('/posts/7')).toBe('Seven')

    await untracked.query('ROLLBACK')

    await expect.poll(() => site.text('/posts/7')).toBe('New')
  })

  describe.skipIf(redis.skip)('with two processes on one Redis', () => {
    const newBacking = useBackings(redis)

    test('one that stores pages learns of a trigger that the other has added', async () => {
      const [database, backing] = [await newDatabase('postgres'), newBacking()]
      const web = await startProcess(database, { store: backing.open() })
      const migrator = await startProcess(database, { store: backing.open() })
      let edits = 0
      const showsEdit = async () => {
        for (const path of ['/posts/7', '/comment']) await web.fill(path)
        await web.client.query(SET_TITLE, [`Edit ${++edits}`, 7])
        return (await web.text('/comment')) === `Edit ${edits}`
      }
      await web.fill('/comment')

      await migrator.client.query(COPY_TITLE_TO_COMMENTS)

      // Reading the new catalog ends every page, so one fresh page alone would not show that the trigger is known.
      await expect.poll(async () => (await showsEdit()) && (await showsEdit()) && showsEdit()).toBe(true)
    })

    test.each([
      { name: 'trigger', migration: COPY_TITLE_TO_COMMENTS, write: "UPDATE posts SET title = 'New' WHERE id = 7" },
      {
        name: 'cascade',
        migration: `UPDATE comments SET body = 's' || post_id;
          ALTER TABLE comments ADD FOREIGN KEY (body) REFERENCES posts (slug) ON UPDATE CASCADE`,
        write: "UPDATE posts SET slug = 'New' WHERE id = 7",
      },
    ])('a worker that stores no pages sets off a $name that the other has added', async ({ migration, write }) => {
      const [database, backing] = [await newDatabase('postgres'), newBacking()]
      const web = await startProcess(database, { store: backing.open() })
      const worker = await startProcess(database, { store: backing.open() })
      await worker.client.query(SET_TITLE, ['Before', 8])
      await web.client.query(migration)
      // A page that is rendered before the new catalog arrives depends on every table, and any write would end it.
      await web.tracking.ready
      await web.fill('/comment')

      await worker.client.query(write)

      expect(await web.text('/comment')).toBe('New')
    })
  })
})
