import { execFile } from 'node:child_process'
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { promisify } from 'node:util'
import pg from 'pg'
import { describe, expect, onTestFinished, test } from 'vitest'
import { batchedContexts } from '../../../../src/sources/operation.ts'
import { trackSql } from '../../../../src/sources/sql/index.ts'
import { expressVersions, startSite } from '../../../support/site.ts'
import { stores, useBackings } from '../../../support/stores.ts'
import { barrier } from '../../../support/time.ts'
import { lacksServer, useDatabases } from '../contract.ts'
import { connectPrisma, generatedClient } from './prisma/client.js'

const root = join(import.meta.dirname, '../../../..')
const node = (...args) => promisify(execFile)(process.execPath, args, { timeout: 50_000 })
const newDatabase = useDatabases()
const redis = stores.find(({ name }) => name === 'Redis')

async function start(routes, { store, isExtended = true } = {}) {
  const site = await startSite(expressVersions.at(-1), { options: { store }, routes })
  const tracking = trackSql(site.cache, pg)
  const bare = connectPrisma((await newDatabase('postgres')).config)
  onTestFinished(() => bare.$disconnect())
  await bare.post.count()
  await tracking.ready
  return { ...site, db: isExtended ? bare.$extends(tracking.prisma) : bare }
}

const CALLS = {
  findUnique: (db) => db.post.findUnique({ where: { id: 7 } }),
  '$transaction([…])': async (db) => (await db.$transaction([db.post.findFirst({ where: { id: 7 } })]))[0],
}

describe.skipIf(redis.skip || lacksServer('postgres'))('ten requests that Prisma serves in one tick, on Redis', () => {
  const newBacking = useBackings(redis)

  /** One reply from Redis can let several requests go on together. The barrier makes sure of it. */
  async function stalePages(call, isExtended) {
    const paths = Array.from({ length: 10 }, (_, n) => `/${n}`)
    const gate = barrier()
    const page = async ({ count }) => {
      if (count === paths.length) gate.open()
      await gate.wait()
      return (await call(site.db)).title
    }
    const site = await start({ '/:n': page }, { store: newBacking().open(), isExtended })
    const read = () => Promise.all(paths.map((path) => site.get(path)))
    await read()
    await expect.poll(() => site.events.store.length).toBe(paths.length)
    await site.db.post.update({ where: { id: 7 }, data: { title: 'New' } })
    return (await read()).filter(({ text }) => text !== 'New').length
  }

  test('go stale without the extension, all but the first', async () => {
    expect(await stalePages(CALLS.findUnique, false)).toBe(9)
  })

  test.each(Object.keys(CALLS))('stay right with it: %s', async (name) => {
    expect(await stalePages(CALLS[name], true)).toBe(0)
    expect(batchedContexts.size).toBe(0)
  })
})

describe.skipIf(lacksServer('postgres'))('the extension', () => {
  test('leaves transactions, errors, raw queries and chained relations as they were within a request', async () => {
    const retitle = (client, title) => client.post.update({ where: { id: 7 }, data: { title } })
    const duplicate = (client) => client.user.create({ data: { id: 1 } })
    const actions = {
      list: () => db.$transaction([retitle(db, 'Listed'), db.user.count()]).then(([, count]) => count),
      failingList: () => db.$transaction([retitle(db, 'Never'), duplicate(db)]),
      callback: () => db.$transaction((inner) => retitle(inner, 'Called')).then(({ id }) => id),
      failingCallback: () => db.$transaction((inner) => retitle(inner, 'Never').then(() => duplicate(inner))),
      raw: () => db.$executeRaw`UPDATE posts SET title = ${'Raw'} WHERE id = 7`,
    }
    const { db, ...site } = await start({
      '/title': async () => (await db.comment.findUnique({ where: { id: 1 } }).post()).title,
      '/do/:name': async ({ request }) => ({
        headers: { 'cache-control': 'no-store' },
        body: String(await actions[request.params.name]().catch((error) => error.code)),
      }),
    })
    const after = async (name) => {
      await expect.poll(async () => (await site.get('/title')).outcome).toBe('hit')
      const { text } = await site.get(`/do/${name}`)
      const page = await site.get('/title')
      return [text, page.text, page.outcome]
    }

    expect(await after('list')).toEqual(['2', 'Listed', 'miss'])
    expect(await after('failingList')).toEqual(['P2002', 'Listed', 'hit'])
    expect(await after('callback')).toEqual(['7', 'Called', 'miss'])
    expect(await after('failingCallback')).toEqual(['P2002', 'Called', 'hit'])
    expect(await after('raw')).toEqual(['1', 'Raw', 'miss'])
    expect(batchedContexts.size).toBe(0)
  })

  test.each([
    [false, 1],
    [true, 0],
  ])('is asked for once if it is missing (in use: %s)', async (isExtended, count) => {
    const { config } = await newDatabase('postgres')
    const { stderr } = await node(join(import.meta.dirname, 'prisma/app.js'), JSON.stringify({ config, isExtended }))
    expect(stderr.match(/PAGEKEEP_SQL_PRISMA.*\$extends\(tracking\.prisma\)/g) ?? []).toHaveLength(count)
  })
})

test("$extends accepts the extension's type, and the client keeps its own", async () => {
  const folder = mkdtempSync(join(tmpdir(), 'pagekeep-'))
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }))
  const file = join(folder, 'app.mts')
  writeFileSync(
    file,
    `import type { PrismaClient } from ${JSON.stringify(join(generatedClient(), 'index.js'))}
    import type { SqlTracking } from ${JSON.stringify(join(root, 'dist/sources/sql/index.js'))}
    declare const [client, tracking]: [PrismaClient, SqlTracking]
    const post = await client.$extends(tracking.prisma).post.findUniqueOrThrow({ where: { id: 7 } })
    export const id: number = post.id
    // @ts-expect-error There is no such field.
    post.missing`,
  )
  const compilerOptions = { strict: true, noEmit: true, skipLibCheck: true, module: 'nodenext', types: [] }
  writeFileSync(join(folder, 'tsconfig.json'), JSON.stringify({ compilerOptions, files: [file] }))

  const checked = await node(join(root, 'node_modules/typescript/bin/tsc'), '-p', folder).catch((error) => error)
  expect([checked.stdout, checked.code]).toEqual(['', undefined])
})
