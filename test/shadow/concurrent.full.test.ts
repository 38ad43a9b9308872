import pg from 'pg'
import { describe, expect, onTestFinished, test } from 'vitest'
import { trackSql } from '../../src/sources/sql/index.ts'
import { lacksServer, useDatabases } from '../sources/sql/contract.ts'
import { sizedFrameworks } from '../support/site.ts'
import { stores, useBackings } from '../support/stores.ts'
import { startShadowSite } from './site.ts'

const newDatabase = useDatabases()
const WRITES = 60

for (const [at, row] of stores.filter(({ name }) => name !== 'Redis Cluster').entries()) {
  describe.skipIf(row.skip || lacksServer('postgres'))(row.name, () => {
    const newBacking = useBackings(row)

    test.each([false, true])(
      'a correct app has no difference under concurrent writes, revalidate: %s',
      async (revalidate) => {
        const pool = new pg.Pool((await newDatabase('postgres')).config)
        onTestFinished(() => pool.end())
        let unseen = 'Old'
        const json = async (sql) => JSON.stringify((await pool.query(sql)).rows)
        const routes = {
          '/': () => json('SELECT id, title FROM posts ORDER BY id'),
          '/first': () => json('SELECT title FROM posts ORDER BY id LIMIT 1'),
          '/unseen': () => unseen,
        }
        const site = await startShadowSite(sizedFrameworks[at], { routes, options: { store: newBacking().open() } })
        const tracking = trackSql(site.cache, pg, { revalidate })
        const { rows } = await pool.query('SELECT id FROM posts')
        await tracking.ready
        let isWriting = true
        const read = async (path) => {
          while (isWriting) await site.visit(path)
        }

        const readers = ['/', '/', '/', '/first', '/first'].map(read)
        for (let count = 0; count < WRITES; count++) {
          // Titles come back, so that a check can find the old result again.
          await pool.query('UPDATE posts SET title = $1 WHERE id = $2', [
            `Title ${count % 3}`,
            rows[count % rows.length].id,
          ])
          await site.visit('/', 2)
        }
        isWriting = false
        await Promise.all(readers)
        // A page that is really stale is judged after all the others.
        await site.visit('/unseen')
        await expect.poll(async () => (await site.visit('/unseen'))[0].reason).toBe('shadow')
        unseen = 'New'
        await site.visit('/unseen', 2)
        await expect.poll(() => site.drifts).toMatchObject([{ url: '/unseen' }])

        const { wouldHit, differed } = await site.counts()
        // On a busy machine these writes queue up, and the cache says so. That must cause no difference either.
        const errors = site.events.error.filter(({ message }) => !message.includes('too slow for writes to wait for'))
        expect([differed, errors]).toEqual([2, []])
        expect(wouldHit).toBeGreaterThan(WRITES / 2)
      },
    )
  })
}
