import { promisify } from 'node:util'
import mariadb from 'mariadb'
import mysql from 'mysql'
import mysql2 from 'mysql2/promise'
import pg from 'pg'
import postgres from 'postgres'
import postgres3 from 'postgres3'
import { describeTransactions } from '../transactions.ts'

const onPostgresJs = (name, create) => ({
  name,
  dialect: 'postgres',
  connect({ url }) {
    const sql = create(url, { max: 1 })
    return { tracked: sql, query: (text) => sql.unsafe(text), close: () => sql.end({ timeout: 0 }) }
  },
})

describeTransactions([
  {
    name: 'pg',
    dialect: 'postgres',
    async connect({ config }) {
      const client = new pg.Client(config)
      await client.connect()
      return { tracked: pg, query: async (sql) => (await client.query(sql)).rows, close: () => client.end() }
    },
  },
  onPostgresJs('postgres', postgres),
  onPostgresJs('postgres 3', postgres3),
  {
    name: 'mysql2',
    dialect: 'mysql',
    async connect({ config }) {
      const connection = await mysql2.createConnection(config)
      return { tracked: mysql2, query: async (sql) => (await connection.query(sql))[0], close: () => connection.end() }
    },
  },
  {
    name: 'mariadb',
    dialect: 'mysql',
    async connect({ config }) {
      const connection = await mariadb.createConnection(config)
      return { tracked: mariadb, query: (sql) => connection.query(sql), close: () => connection.end() }
    },
  },
  {
    name: 'mysql',
    dialect: 'mysql',
    connect({ config }) {
      const connection = mysql.createConnection(config)
      const call = (method, ...args) => promisify(connection[method]).apply(connection, args)
      return { tracked: mysql, query: (sql) => call('query', sql), close: () => call('end') }
    },
  },
])
