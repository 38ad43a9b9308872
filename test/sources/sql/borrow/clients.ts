import { once } from 'node:events'
import { connect } from 'node:net'
import { promisify } from 'node:util'
import mysql from 'mysql'
import mysql2 from 'mysql2'
import pg from 'pg'
import postgres from 'postgres'
import postgres3 from 'postgres3'
import { onTestFinished } from 'vitest'
import { throughOwnSocket } from '../drivers/pg-site.ts'

/*
 * Each client has `open(config, size = 1)`, which gives `{ driver, query(text), end() }` without connecting more than it
 * must. `through(config)` gives settings with a socket of the app's making, whose own host and port lead nowhere.
 */

function ending(opened) {
  let ended
  const end = () => (ended ??= opened.end())
  onTestFinished(end)
  return { ...opened, end }
}

const pgPool = {
  name: 'a pool of pg',
  dialect: 'postgres',
  isPool: true,
  through: throughOwnSocket,
  open(config, max = 1) {
    const pool = new pg.Pool({ ...config, max })
    return ending({ driver: pg, query: async (text) => (await pool.query(text)).rows, end: () => pool.end() })
  },
}

/** As Knex and Sequelize use them. */
const pgClient = {
  name: 'a bare client of pg',
  dialect: 'postgres',
  through: throughOwnSocket,
  open(config) {
    let connected
    const connect = () => {
      const client = new pg.Client(config)
      return client.connect().then(() => client)
    }
    const client = () => (connected ??= connect())
    const query = async (text) => (await (await client()).query(text)).rows
    return ending({ driver: pg, client, query, end: async () => (await connected)?.end() })
  },
}

const postgresOf = (name, create) => ({
  name,
  dialect: 'postgres',
  isPool: true,
  through: ({ host, port }) => ({
    port: 1,
    async socket() {
      const socket = connect({ host, port })
      await once(socket, 'connect')
      return socket
    },
  }),
  open(config, max = 1) {
    const sql = create({ ...config, max })
    return ending({ driver: sql, query: async (text) => [...(await sql.unsafe(text))], end: () => sql.end() })
  },
})

const mysqlOf = (name, driver, isPool) => ({
  name,
  dialect: 'mysql',
  isPool,
  through: driver === mysql2 && (({ host, port }) => ({ port: 1, stream: () => connect({ host, port }) })),
  open(config, connectionLimit = 1) {
    let client
    const call = (method, ...args) => {
      client ??= isPool ? driver.createPool({ ...config, connectionLimit }) : driver.createConnection(config)
      return promisify(client[method]).apply(client, args)
    }
    return ending({ driver, query: (text) => call('query', text), end: () => client && call('end') })
  },
})

export const clients = [
  pgPool,
  pgClient,
  postgresOf('postgres', postgres),
  postgresOf('postgres 3', postgres3),
  mysqlOf('a pool of mysql2', mysql2, true),
  mysqlOf('a connection of mysql2', mysql2, false),
  mysqlOf('a connection of mysql', mysql, false),
]
