import { execFile } from 'node:child_process'
import { promisify } from 'node:util'
import pg from 'pg'
import { describe, expect, onTestFinished, test } from 'vitest'
import { readPayload } from '../../../../src/sources/sql/listen/payload.ts'
import { triggerSql } from '../../../../src/sources/sql/listen/triggers.ts'
import { lacksServer, useDatabases } from '../contract.ts'

describe.skipIf(lacksServer('postgres'))('the triggers', () => {
  const newDatabase = useDatabases()

  async function start(schema, options) {
    const client = new pg.Client((await newDatabase('postgres')).config)
    await client.connect()
    onTestFinished(() => client.end())
    const payloads = []
    client.on('notification', ({ payload }) => payloads.push(payload))
    await client.query(`${schema}; ${triggerSql(options)}; ${triggerSql(options)}; LISTEN pagekeep`)
    const tagsOf = async (sql, isIgnored = () => false) => {
      payloads.length = 0
      await client.query(sql)
      const tags = payloads.flatMap((payload) => readPayload(payload, isIgnored).tags)
      return [...new Set(tags)].map((tag) => tag.replace('pagekeep-sql:', '')).sort()
    }
    return { client, payloads, tagsOf }
  }
  const whole = (...tables) => tables.flatMap((table) => [table, `${table}:*`]).sort()

  test('name the rows and parents of each kind of write', async () => {
    const id = 'A0EEBC99-9C0B-4EF8-BB6D-6BB9BD380A11'
    const { tagsOf } = await start(`
      CREATE TABLE pairs (gone int, t text, id uuid, place json, PRIMARY KEY (id, t)); ALTER TABLE pairs DROP gone;
      CREATE TABLE log (line text); CREATE TABLE prices (id numeric PRIMARY KEY);
      INSERT INTO pairs VALUES ('É b', '${id}', '{}'); INSERT INTO log VALUES ('a'); INSERT INTO prices VALUES (1.0)`)
    for (const [sql, tags] of [
      ["INSERT INTO comments VALUES (3, 7, 'x'), (4, NULL, 'y')", ['comments', 'comments:by:post_id:7']],
      [
        'UPDATE comments SET id = 5, post_id = 8 WHERE id = 3',
        ['comments', 'comments:by:post_id:7', 'comments:by:post_id:8', 'comments:row:3', 'comments:row:5'],
      ],
      [
        'DELETE FROM posts WHERE id = 7',
        ['comments', 'comments:by:post_id:7', 'comments:row:1', 'posts', 'posts:by:user_id:1', 'posts:row:7'],
      ],
      ["UPDATE pairs SET place = '[]'", ['pairs', `pairs:row:${id.toLowerCase()},É b`]],
      ['UPDATE posts SET title = title', []],
      ['DELETE FROM posts WHERE false', []],
      ["BEGIN; UPDATE posts SET title = 'x'; ROLLBACK", []],
      ['UPDATE log SET line = NULL', whole('log')],
      ['UPDATE prices SET id = 1.00', whole('prices')],
      ['TRUNCATE comments', whole('comments')],
      ['SET session_replication_role = replica; DELETE FROM log', whole('log')],
    ]) {
      expect(await tagsOf(sql), sql).toEqual(tags)
    }
  })

  test('never fail a write for its size, and stay few', async () => {
    const columns = Array.from({ length: 300 }, (_, n) => `${'c'.repeat(55)}${n}`)
    const { tagsOf, payloads } = await start(`CREATE TABLE long (id text PRIMARY KEY, n int);
      INSERT INTO long SELECT repeat('é', 150) || n, n FROM generate_series(1, 100) n;
      CREATE TABLE wide (id int PRIMARY KEY, ${columns.map((name) => `${name} int`)}); INSERT INTO wide VALUES (1)`)
    const isIgnored = (table, column) => `${table}.${column}` === 'comments.body'

    expect(await tagsOf('UPDATE long SET n = 0')).toEqual(whole('long'))
    expect(await tagsOf(`UPDATE wide SET ${columns.map((name) => `${name} = 1`)}`)).toEqual(whole('wide'))
    expect(await tagsOf('INSERT INTO comments SELECT generate_series(10, 5000), 7')).toEqual([
      'comments',
      'comments:by:*',
    ])
    expect(await tagsOf("UPDATE comments SET body = 'x' WHERE id < 900", isIgnored)).toEqual([])
    expect(await tagsOf('UPDATE comments SET post_id = 8', isIgnored)).toEqual(whole('comments'))
    const loop = 'DO $$ BEGIN FOR n IN 10..1500 LOOP DELETE FROM comments WHERE id = n; END LOOP; END $$'
    expect(await tagsOf(loop)).toContain('comments:*')
    expect(payloads).toHaveLength(1001)
    expect(await tagsOf('DELETE FROM comments WHERE id = 1')).toContain('comments:row:1')
  })

  test('cover the partitions of a named table, take names as text, and refuse unknown ones', async () => {
    const odd = `o'd"d $pagekeep$ \\ %s;\n😀`
    const { client, tagsOf } = await start(
      `CREATE TABLE events (id int PRIMARY KEY) PARTITION BY RANGE (id);
       CREATE TABLE early PARTITION OF events FOR VALUES FROM (0) TO (10); CREATE TABLE late PARTITION OF events DEFAULT;
       CREATE TABLE ${pg.escapeIdentifier(odd)} (${pg.escapeIdentifier(odd)} int PRIMARY KEY)`,
      { tables: ['public.events', odd] },
    )
    const [table, column] = [pg.escapeIdentifier(odd), pg.escapeIdentifier(odd)]
    const tag = odd.replace('%', '%25')

    expect(await tagsOf('INSERT INTO early VALUES (1)')).toEqual(['early', ...whole('events')])
    expect(await tagsOf('UPDATE events SET id = 11')).toEqual(['events', 'events:row:1', 'events:row:11'])
    expect(await tagsOf(`INSERT INTO ${table} VALUES (1); UPDATE ${table} SET ${column} = 2`)).toEqual([
      tag,
      `${tag}:row:1`,
      `${tag}:row:2`,
    ])
    expect(await tagsOf('DELETE FROM comments')).toEqual([])
    await expect(client.query(triggerSql({ tables: 'post' }))).rejects.toThrow("there is no table named 'post'")
  })

  test('go on the tables that the user owns, and work for a writer who may not read', async () => {
    const { client, tagsOf } = await start('SELECT', { tables: 'users' })
    await client.query(`CREATE ROLE owner; CREATE ROLE writer; CREATE SCHEMA app AUTHORIZATION owner;
      GRANT DELETE ON users TO writer; DELETE FROM posts;
      SET ROLE owner; SET search_path = app; CREATE TABLE notes (id int); ${triggerSql()}`)

    expect(await tagsOf('INSERT INTO notes VALUES (1)')).toEqual(['notes'])
    expect(await tagsOf('SET ROLE writer; DELETE FROM public.users')).toEqual(['users', 'users:row:1', 'users:row:2'])
  })

  test('are printed by the command', async () => {
    const print = async (...args) =>
      (await promisify(execFile)(process.execPath, ['dist/tools/cli/main.js', 'triggers', ...args])).stdout

    expect(await print()).toBe(triggerSql())
    expect(JSON.parse(await print('a', 'b', '--json'))).toEqual({ sql: triggerSql({ tables: ['a', 'b'] }) })
  })
})
