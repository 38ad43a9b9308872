import Sqlite from 'better-sqlite3'
import mysql from 'mysql2/promise'
import pg from 'pg'
import { isMysql, startMariadb } from '../../../../support/mariadb.ts'
import { startPostgres } from '../../../../support/postgres.ts'
import { SCHEMAS } from './schemas.ts'

/*
 * Each oracle runs a statement, undoes it, and gives the tables that the server says it read and wrote. It throws if the
 * server refuses the statement.
 */

const inTurn = (run) => async (statements) => {
  const results = []
  for (const sql of statements) results.push(await run(sql))
  return results
}

const differing = (before, after) => Object.keys(after).filter((name) => before[name] !== after[name])

async function postgres() {
  const server = await startPostgres()
  const client = new pg.Client((await server.createDatabase()).config)
  await client.connect()
  const ask = inTurn(async (sql) => (await client.query(sql)).rows)
  await ask([...SCHEMAS.postgres, 'SET ROLE app'])
  const LOCKS = `SELECT relname, mode FROM pg_locks JOIN pg_class c ON c.oid = relation
    WHERE pid = pg_backend_pid() AND relkind IN ('r', 'p') AND c.oid >= 16384`
  return {
    ask,
    async touched(sql) {
      try {
        const [, , locks] = await ask(['BEGIN', sql, LOCKS])
        const holding = (mode) => locks.filter((lock) => mode.test(lock.mode)).map((lock) => lock.relname)
        return { reads: holding(/Share/), writes: holding(/Exclusive/) }
      } finally {
        await client.query('ROLLBACK')
      }
    },
    stop: () => client.end().then(() => server.stop()),
  }
}

const MYSQL_WAITS = 'performance_schema.table_io_waits_summary_by_table'
const STATISTICS = isMysql
  ? {
      settings: { performance_schema: 'ON' },
      reset: `TRUNCATE ${MYSQL_WAITS}`,
      read: `SELECT object_name AS name FROM ${MYSQL_WAITS} WHERE object_schema = DATABASE() AND count_star > 0`,
    }
  : {
      settings: { userstat: 1 },
      reset: 'FLUSH LOCAL TABLE_STATISTICS',
      read: 'SELECT table_name AS name FROM information_schema.table_statistics WHERE table_schema = DATABASE()',
    }

async function mariadb() {
  const server = await startMariadb(STATISTICS.settings)
  const client = await mysql.createConnection({ ...(await server.createDatabase()).config, multipleStatements: true })
  const ask = inTurn(async (sql) => (await client.query(sql))[0])
  await ask(SCHEMAS.mysql)
  const [tables] = await ask(["SHOW FULL TABLES WHERE table_type = 'BASE TABLE'"])
  const CHECKSUM = `CHECKSUM TABLE ${tables.map((row) => mysql.escapeId(Object.values(row)[0]))}`
  const byName = (rows) => Object.fromEntries(rows.map((row) => [row.Table.split('.')[1], row.Checksum]))
  const before = byName((await ask([CHECKSUM]))[0])
  return {
    ask,
    async touched(sql) {
      try {
        // The statistics leave out what InnoDB changes by a cascade, so writes are told by checksums.
        const [, , , read, sums] = await ask([STATISTICS.reset, 'BEGIN', sql, STATISTICS.read, CHECKSUM])
        return { reads: read.map((row) => row.name), writes: differing(before, byName(sums)) }
      } finally {
        await client.query('ROLLBACK')
      }
    },
    stop: () => client.end().then(() => server.stop()),
  }
}

function sqlite() {
  const db = new Sqlite(':memory:')
  for (const sql of SCHEMAS.sqlite) db.exec(sql)
  const all = (sql) => db.prepare(sql).all()
  const objects = all(`SELECT 0 AS file, * FROM main.sqlite_master WHERE rootpage > 0
    UNION ALL SELECT 2, * FROM other.sqlite_master WHERE rootpage > 0`)
  const rowsOf = (name) => JSON.stringify(all(`SELECT * FROM "${name.replaceAll('"', '""')}"`))
  const contents = () => Object.fromEntries(objects.map(({ tbl_name }) => [tbl_name, rowsOf(tbl_name)]))
  const before = contents()
  const opened = (sql) =>
    all(`EXPLAIN ${sql}`)
      .filter(({ opcode }) => opcode === 'OpenRead' || opcode === 'ReopenIdx')
      .flatMap(({ p2, p3 }) => objects.filter(({ file, rootpage }) => file === p3 && rootpage === p2))
      .map(({ tbl_name }) => tbl_name)
  return {
    ask: (statements) => statements.map(all),
    touched(sql) {
      db.exec('BEGIN')
      try {
        db.exec(sql)
        return { reads: sql.includes('; ') ? [] : opened(sql), writes: differing(before, contents()) }
      } finally {
        db.exec('ROLLBACK')
      }
    },
    stop: () => db.close(),
  }
}

export const ORACLES = { postgres, mysql: mariadb, sqlite }
