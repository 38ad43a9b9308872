import { once } from 'node:events'
import { createRequire } from 'node:module'
import { dirname, join } from 'node:path'
import { promisify } from 'node:util'
import mysql from 'mysql'
import mysql2 from 'mysql2'
import promises from 'mysql2/promise'
import { describe, expect, onTestFinished, test } from 'vitest'
import { memoryStore } from '../../../../src/index.ts'
import { databaseChosenBy, statementOf } from '../../../../src/sources/sql/drivers/mysql-text.ts'
import { trackSql } from '../../../../src/sources/sql/index.ts'
import { frameworks, startSite, testCache } from '../../../support/site.ts'
import { barrier } from '../../../support/time.ts'
import { lacksServer, useDatabases } from '../contract.ts'

const newDatabase = useDatabases()
const call = (target, method, ...args) => promisify(target[method]).apply(target, args)
const run = (target, ...args) => call(target, 'query', ...args)
const TITLE = 'SELECT id, title FROM posts WHERE id = ?'
const retitle = (id, title = 'New') => `UPDATE posts SET title = '${title}' WHERE id = ${id}`
const ignore = () => {}

/** `read(site, id, done)` gives a post's title to `done`. The pool and `writer` are made before tracking starts. */
async function start(driver, { read = readByPool, settings = {}, prepare = ignore } = {}) {
  const database = await newDatabase('mysql')
  const config = { ...database.config, multipleStatements: true, ...(await prepare(database)) }
  const store = memoryStore()
  const record = store.record.bind(store)
  Object.defineProperties(store, {
    timeout: { value: 10_000 },
    record: { value: (change) => (site.gate ? site.gate.wait().then(() => record(change)) : record(change)) },
  })
  const render = ({ request }) =>
    new Promise((resolve) => read(site, Number(request.params.id), (title) => resolve(title ?? 'sorry')))
  const site = await startSite(frameworks[1], { options: { store }, routes: { '/:id': render } })
  const connect = () => {
    const connection = driver.createConnection(config).on('error', ignore)
    onTestFinished(() => connection.destroy())
    return connection
  }
  const pool = driver.createPool({ ...config, ...settings, connectionLimit: 1 })
  const cluster = driver.createPoolCluster()
  cluster.add('only', { ...config, connectionLimit: 1 })
  onTestFinished(() => Promise.allSettled([call(pool, 'end'), call(cluster, 'end')]))
  const writer = connect()
  await run(writer, 'SELECT 1')
  const tracking = trackSql(site.cache, driver)
  await run(writer, 'SELECT 1')
  await tracking.ready
  const fill = async () => {
    await Promise.all(['/7', '/8'].map((path) => site.get(path)))
    await expect.poll(kept).toEqual([7, 8])
  }
  const kept = async () => [...((await site.cache.has('/7')) ? [7] : []), ...((await site.cache.has('/8')) ? [8] : [])]
  return Object.assign(site, { database, config, pool, cluster, writer, connect, tracking, fill, kept })
}

function readByPool({ pool }, id, done) {
  pool.query(TITLE, [id], (_error, rows) => done(rows?.[0].title))
}

const withConnection = (use) => (site, id, done) =>
  site.pool.getConnection((_error, connection) =>
    use(connection, id, (title) => {
      connection.release()
      done(title)
    }),
  )

/** Each row says whether a write to one post spares the other's page. */
const sharedStyles = [
  ['getConnection', true, withConnection((pool, id, done) => readByPool({ pool }, id, done))],
  ['a cluster', true, ({ cluster }, id, done) => readByPool({ pool: cluster.of('*') }, id, done)],
  ['a nested callback', true, (site, id, done) => site.writer.query('SELECT 1', () => readByPool(site, id, done))],
  [
    'a nested listener',
    true,
    (site, id, done) => site.writer.query('DO 1').on('end', () => readByPool(site, id, done)),
  ],
  [
    'values that are not scalars',
    true,
    ({ pool }, id, done) =>
      pool.query('SELECT * FROM ?? WHERE id IN (?)', ['posts', [id]], (_, [row]) => done(row.title)),
  ],
  [
    'nestTables',
    false,
    ({ pool }, id, done) => pool.query({ sql: TITLE, nestTables: true }, [id], (_, [row]) => done(row.posts.title)),
    { nestTables: true, typeCast: (_field, next) => next() },
  ],
  [
    'several statements',
    false,
    ({ pool }, id, done) => pool.query(`SELECT 1; ${TITLE}`, [id], (_, [, [row]]) => done(row.title)),
  ],
  ['events', false, ({ pool }, id, done) => pool.query(TITLE, [id]).on('result', (row) => done(row.title))],
  [
    'a stream',
    false,
    ({ pool }, id, done) =>
      pool
        .query(TITLE, [id])
        .stream()
        .on('data', (row) => done(row.title)),
  ],
]

const mysql2Styles = [
  [
    'prepare',
    true,
    withConnection((connection, id, done) =>
      connection.prepare(TITLE, (_, statement) => statement.execute([id], (_, [row]) => done(row.title))),
    ),
  ],
  [
    'rowsAsArray',
    true,
    ({ pool }, id, done) => pool.query(TITLE, [id], (_, [row]) => done(row[1])),
    { rowsAsArray: true },
  ],
  [
    'pipelining and resetOnRelease',
    true,
    withConnection((pool, id, done) => {
      pool.query('SELECT 1', ignore)
      readByPool({ pool }, id, done)
    }),
    { pipelining: 4, resetOnRelease: true },
  ],
  ...['query', 'execute'].map((method) => [
    `named placeholders in ${method}`,
    true,
    ({ pool }, id, done) => pool[method](TITLE.replace('?', ':id'), { id }, (_, [row]) => done(row.title)),
    { namedPlaceholders: true },
  ]),
]

// A bundler gives the drivers' classes other names, so all of these tests run without the real ones.
const require = createRequire(import.meta.url)
const commands = require(join(dirname(require.resolve('mysql2')), 'lib/commands/index.js'))
const { ResultSetHeader } = require(join(dirname(require.resolve('mysql2')), 'lib/packets/index.js'))
for (const each of [...Object.values({ ...commands, ...require('mysql/lib/protocol/sequences') }), ResultSetHeader])
  Object.defineProperty(each, 'name', { value: `_${each.name}` })

describe.skipIf(lacksServer('mysql')).each([
  ['mysql2', mysql2, [...sharedStyles, ...mysql2Styles]],
  ['mysql', mysql, sharedStyles],
])('%s', (_name, driver, styles) => {
  test.for(styles)('reads with %s belong to their own requests', async ([, isByRow, read, settings]) => {
    const site = await start(driver, { read, settings })
    await site.fill()
    await run(site.writer, 'UPDATE posts SET title = ? WHERE id = ?', ['New', 8])
    if (isByRow) expect(await site.kept()).toEqual([7])
    expect((await site.get('/8')).text).toBe('New')
    await run(site.writer, retitle(7))
    expect((await site.get('/7')).text).toBe('New')
    expect(site.events.error).toEqual([])
  })

  test('pages end when the server commits, however it comes to', async () => {
    const site = await start(driver)
    const { writer, kept } = site
    const scripts = [
      [['BEGIN', 'SAVEPOINT a', retitle(7), 'SAVEPOINT b', 'ROLLBACK TO b'], 'COMMIT'],
      [['BEGIN', retitle(7), 'SELECT * FROM nowhere'], 'COMMIT'],
      [['BEGIN', retitle(7)], 'BEGIN'],
      [['COMMIT', 'SET autocommit = 0', retitle(7)], 'SET autocommit = 1'],
      [[`BEGIN; ${retitle(7)}; SELECT * FROM nowhere`], 'COMMIT'],
      [[], `${retitle(7)}; SELECT * FROM nowhere`],
      [['BEGIN', retitle(7)], 'CREATE TABLE users (id integer)'],
      [['DO 1', 'BEGIN', retitle(7)], 'CREATE TABLE more (id integer)'],
    ]
    for (const [before, commit] of scripts) {
      for (const sql of before) await run(writer, sql).catch(ignore)
      await site.tracking.ready
      await site.fill()
      await run(writer, commit).catch(ignore)
      expect(await kept(), `${before} ${commit}`).not.toContain(7)
    }
  })

  test('what a failed procedure left uncommitted ends pages at the commit', async () => {
    const body = `BEGIN START TRANSACTION; ${retitle(7)}; SIGNAL SQLSTATE '45000'; END`
    const site = await start(driver)
    await run(site.writer, `CREATE PROCEDURE half() ${body}`)
    await site.tracking.ready
    await expect(run(site.writer, 'CALL half()')).rejects.toMatchObject({ sqlState: '45000' })
    await site.tracking.ready
    await site.fill()
    await run(site.writer, 'COMMIT')
    expect((await site.get('/7')).text).toBe('New')
  })

  test('a deadlock and changeUser roll back, and end no page', async () => {
    const site = await start(driver)
    const both = [site.writer, site.connect()]
    await site.fill()
    for (const [at, each] of both.entries()) for (const sql of ['BEGIN', retitle(7 + at)]) await run(each, sql)
    const outcomes = await Promise.allSettled(both.map((each, at) => run(each, retitle(8 - at))))
    expect(outcomes.map(({ reason }) => reason?.errno).sort()).toEqual([1213, undefined])
    await call(both[outcomes.findIndex(({ reason }) => !reason)], 'changeUser', {})
    for (const each of both) await run(each, 'COMMIT')
    expect(await site.kept()).toEqual([7, 8])
  })

  test.for(['USE', 'changeUser'])('%s brings the catalog of the other database', async (how) => {
    const other = await newDatabase('mysql')
    await other.sql('CREATE TRIGGER t AFTER UPDATE ON users FOR EACH ROW UPDATE posts SET title = NEW.name')
    const site = await start(driver)
    const { database } = other.config
    await (how === 'USE' ? run(site.writer, `USE \`${database}\``) : call(site.writer, 'changeUser', { database }))
    await site.tracking.ready
    await site.fill()
    await run(site.writer, "UPDATE users SET name = 'New' WHERE id = 1")
    expect(await site.kept()).toEqual([])
  })

  test('a write waits to be recorded, and what follows keeps its order', async () => {
    const site = await start(driver)
    const { writer } = site
    const seen = []
    site.gate = barrier()
    writer.query(retitle(7)).on('result', ({ affectedRows }) => seen.push(`events ${affectedRows}`))
    writer.query(retitle(8), (_, { affectedRows }) => seen.push(`callback ${affectedRows}`))
    writer.query('SELECT * FROM nowhere', ({ errno }) => seen.push(errno))
    writer[writer.execute ? 'execute' : 'query']('nonsense', ({ errno }) => seen.push(errno))
    writer.ping(() => seen.push('ping'))
    const stream = writer.query('SELECT id FROM posts ORDER BY id').stream({ highWaterMark: 1 })
    const last = run(writer, 'SET @last = GET_LOCK(DATABASE(), 0)')
    await expect.poll(() => site.database.sql('SELECT IS_FREE_LOCK(DATABASE())')).toBe('0')
    expect(seen).toEqual([])

    site.gate.open()
    await last
    await once(
      stream.on('data', ({ id }) => seen.push(id)),
      'end',
    )
    expect(seen).toEqual(['events 1', 'callback 1', 1146, 1064, 'ping', 7, 8])
    expect(await run(writer, 'SELECT 1 AS one')).toEqual([{ one: 1 }])
  })

  test.for(['timeout', 'kill', 'destroy'])('a write cut short by %s ends its pages', async (how) => {
    const site = await start(driver)
    const { writer, database } = site
    const blocker = site.connect()
    await run(blocker, 'BEGIN; SELECT * FROM posts WHERE id = 7 FOR UPDATE')
    await site.fill()
    const failure = run(writer, { sql: retitle(7), timeout: how === 'timeout' ? 50 : undefined }).catch(
      (error) => error,
    )
    if (how === 'kill') await database.sql(`KILL ${writer.threadId}`)
    if (how === 'destroy') writer.destroy()
    else expect((await failure).code ?? 'killed').toMatch(how === 'timeout' ? /TIMEOUT/ : /LOST|RESET|KILLED|killed/)
    expect(await site.kept()).toEqual([8])
  })

  test('a page that could not get a connection is not kept', async () => {
    const site = await start(driver, { settings: { database: 'nowhere' } })
    expect(await site.get('/7')).toMatchObject({ text: 'sorry', reason: 'query-failed' })
    const closed = await start(driver, { read: (each, ...rest) => readByPool({ pool: each.writer }, ...rest) })
    await call(closed.writer, 'end')
    expect(await closed.get('/7')).toMatchObject({ text: 'sorry', reason: 'query-failed' })
  })

  test('closing restores the driver', async () => {
    const site = await start(driver)
    const methods = () => [site.writer.format, site.writer.connect, site.pool.getConnection]
    await site.tracking.close()
    const originals = methods()
    const again = trackSql(site.cache, driver)
    expect(methods().filter((method) => originals.includes(method))).toEqual([])
    await again.close()
    expect(methods()).toEqual(originals)
  })
})

describe.skipIf(lacksServer('mysql'))('mysql2 alone', () => {
  test('a transaction that outlives a timeout ends its pages at the commit', async () => {
    const site = await start(mysql2)
    const blocker = site.connect()
    await run(blocker, 'BEGIN; SELECT * FROM posts WHERE id = 8 FOR UPDATE')
    await run(site.writer, `BEGIN; ${retitle(7)}`)
    await expect(run(site.writer, { sql: retitle(8), timeout: 50 })).rejects.toThrow('timeout')
    await run(blocker, 'ROLLBACK')
    await run(site.writer, 'DO 1')
    await site.fill()
    await run(site.writer, 'COMMIT')
    expect(await site.kept()).toEqual([])
  })

  test('a page whose own connection was refused is not kept', async () => {
    const read = ({ config }, _id, done) => promises.createConnection({ ...config, user: 'nobody' }).catch(() => done())
    const site = await start(mysql2, { read })
    expect(await site.get('/7')).toMatchObject({ text: 'sorry', reason: 'query-failed' })
  })
})

test('mysql2 and mysql2/promise share one patch', () => {
  const { cache } = testCache()
  trackSql(cache, promises)
  const { addCommand } = mysql2.Connection.prototype
  trackSql(testCache().cache, mysql2)
  expect(mysql2.Connection.prototype.addCommand).toBe(addCommand)
})

test.for([
  ["SELECT * FROM `posts` WHERE id = ? AND kind IN (?,'a')", [7, null], true],
  ['SELECT * FROM posts WHERE id=?', 7, true],
  ['SELECT * FROM posts WHERE id IN (?)', [[7, 8]], false],
  ['SELECT * FROM ??', ['posts'], false],
  ['SELECT * FROM posts_?', [1], false],
  ["SELECT ' ? ' FROM posts WHERE id = ?", [7, 8], false],
  ['SELECT /* ? */ 1 FROM posts WHERE id = ?', [7, 8], false],
])('%s stands for what was sent only if each ? is a scalar value', ([template, values, isKept]) => {
  const text = mysql.format(template, values)
  expect(statementOf(text, { template, values, text }).sql).toBe(isKept ? template : text)
})

test.for([
  ['/* first */ use`a``b` -- last', 'a`b'],
  ['DO 1;\n USE one; USE two; USE three', 'two'],
  ["UPDATE posts SET title = '; USE other; '", undefined],
  ['SELECT 1 FROM posts\nUSE INDEX (slug)', undefined],
])('the database after three statements of %j', ([sql, name]) => {
  expect(databaseChosenBy(sql, 3)).toBe(name)
})
