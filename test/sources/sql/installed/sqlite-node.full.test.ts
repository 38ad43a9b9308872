import { execFile } from 'node:child_process'
import { fileURLToPath } from 'node:url'
import { describe, expect, test } from 'vitest'
import { runtimes } from '../../../node/runtimes.ts'
import { describeTracking, SCHEMA } from '../contract.ts'
import { describeTransactions } from '../transactions.ts'
import {
  clientOf,
  connectorOf,
  READ,
  startPosts,
  synchronous,
  synchronousWays,
  testDriver,
  WRITE,
} from './sqlite-support.ts'

const sqlite = process.getBuiltinModule('node:sqlite')

if (sqlite) declareTests()
else {
  const newer = runtimes.filter(({ name }) => ['Node 22', 'Node 26'].includes(name))
  test.skipIf(newer[0].skip).each(newer)(
    'this file passes on $name',
    async (runtime) => {
      const [node, file] = [await runtime.install(), fileURLToPath(import.meta.url)]
      const args = ['node_modules/vitest/vitest.mjs', 'run', '--mode', 'full', file]
      const failure = await new Promise((resolve) =>
        execFile(node, args, (error, stdout, stderr) => resolve(error && stdout + stderr)),
      )
      expect(failure).toBeNull()
    },
    300_000,
  )
}

function declareTests() {
  const driver = { name: 'node:sqlite', module: sqlite, open: (file) => new sqlite.DatabaseSync(file), ...synchronous }
  const hasTagStore = 'createTagStore' in sqlite.DatabaseSync.prototype
  describeTracking([clientOf(driver)])
  describeTransactions([connectorOf(driver)])

  /** Where they do not, nothing leads to one that already exists. */
  function tagStoresSharePrototype() {
    const db = driver.open(':memory:')
    const [first, second] = [db.createTagStore(), db.createTagStore()].map(Object.getPrototypeOf)
    db.close()
    return first === second
  }

  function asArrays(db, id) {
    const statement = db.prepare(READ)
    statement.setReturnArrays(true)
    return statement.all(id)
  }

  function applyChangeset(db) {
    const other = driver.open(':memory:')
    other.exec(SCHEMA.join(';'))
    const session = other.createSession()
    other.exec(WRITE)
    expect(db.applyChangeset(session.changeset())).toBe(true)
    other.close()
  }

  describe('node:sqlite', () => {
    testDriver(driver, {
      ...synchronousWays,
      reads: [...synchronousWays.reads, ['arrays', asArrays]],
      writes: [...synchronousWays.writes, ['a changeset', applyChangeset]],
    })

    test.runIf(hasTagStore).each(hasTagStore && tagStoresSharePrototype() ? ['before', 'after'] : ['after'])(
      'tracks a tag store that was made %s the call',
      async (when) => {
        const site = await startPosts(driver, { early: (db) => db.createTagStore() })
        const sql = when === 'before' ? site.before : site.db.createTagStore()
        site.read = (id) => sql.get`SELECT * FROM posts WHERE id = ${id}`
        await site.fill()
        expect(sql.run`UPDATE posts SET title = ${'New'} WHERE id = ${7}`.changes).toBe(1)
        expect(await site.outcomes()).toEqual(['miss', 'hit'])
      },
    )
  })
}
