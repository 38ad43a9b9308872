import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { createRequire } from 'node:module'
import { describe, expect, onTestFinished, test } from 'vitest'
import { responseCache } from '../../src/index.ts'
import { diskStore } from '../../src/stores/disk/index.ts'
import { tempFolder } from '../support/files.ts'

const sqlite = createRequire(new URL('../sources/sql/installed/package.json', import.meta.url)).resolve(
  'better-sqlite3',
)

async function runScript(store, ending, dir = '') {
  const code = `
    import { setImmediate } from 'node:timers/promises'
    import { createStore, responseCache } from 'pagekeep'
    import { diskStore } from 'pagekeep/disk'
    import { trackSql } from 'pagekeep/sql'
    import Database from ${JSON.stringify(sqlite)}
    const cache = responseCache({ store: ${store} })
    const db = new Database(':memory:')
    db.exec('CREATE TABLE posts (title text)')
    trackSql(cache, Database)
    const write = () => db.prepare("INSERT INTO posts VALUES ('New')").run()
    ${ending}`
  const child = spawn(process.execPath, ['--input-type=module', '--eval', code, dir], { timeout: 50_000 })
  const errors = child.stderr.toArray()
  const [status] = await once(child, 'close')
  return { status, errors: (await errors).join('') }
}

describe('a script that writes through a synchronous driver', () => {
  test.each([
    ['exits', 'write(); process.exit(0)', 0],
    ['throws', "write(); throw new Error('The seed failed')", 1],
    [
      'exits while an earlier change is being committed',
      "cache.clear(['other']); await setImmediate(); write(); process.exit(0)",
      0,
    ],
  ])('ends its pages on the disk store if it then %s', async (_name, ending, expected) => {
    const dir = (await tempFolder()).root
    const cache = responseCache({ store: diskStore({ dir, timeout: '20s' }) })
    onTestFinished(() => cache.close())
    await cache.put('/posts', 'Old', { tags: ['pagekeep-sql:posts'] })
    await cache.put('/about', 'About')

    const { status, errors } = await runScript('diskStore({ dir: process.argv[1] })', ending, dir)

    expect(status, errors).toBe(expected)
    expect(errors).not.toContain('pagekeep')
    expect([await cache.has('/posts'), await cache.has('/about')]).toEqual([false, true])
  })

  const remote = `createStore({
    kind: 'remote', record: () => setImmediate(),
    ...Object.fromEntries(['head', 'read', 'get', 'set', 'delete', 'scan', 'close'].map((name) => [name, async () => {}])),
  })`

  test('is told what to do if its store cannot record at once', async () => {
    expect((await runScript(remote, 'write(); process.exit(0)')).errors).toMatch(/remote store.*await cache.close\(\)/)
  })

  test.each(['write()', 'write(); await cache.close(); process.exit(0)'])(
    'is told nothing after %s',
    async (ending) => {
      expect(await runScript(remote, ending)).toEqual({ status: 0, errors: '' })
    },
  )
})
