import { createRequire } from 'node:module'
import { promisify } from 'node:util'
import mariadb from 'mariadb'
import * as mariadbCallbacks from 'mariadb/callback'
import mysql from 'mysql'
import mysql2 from 'mysql2'
import * as promises from 'mysql2/promise'
import { blogOn, describeTracking } from '../contract.ts'

/** `call(target, method, ...args)` resolves with the method's result. */
function client(name, driver, call, method = 'query') {
  const queryOn = (target) => (sql, params) => call(target, method, sql, params)
  return {
    name,
    dialect: 'mysql',
    open({ config }, track) {
      track(driver)
      const pool = driver.createPool({ ...config, connectionLimit: 1 })
      async function transaction(work) {
        const connection = await call(pool, 'getConnection')
        try {
          await call(connection, 'beginTransaction')
          await work(queryOn(connection))
          await call(connection, 'commit')
        } catch (error) {
          await call(connection, 'rollback')
          throw error
        } finally {
          connection.release()
        }
      }
      return { ...blogOn(queryOn(pool), transaction), close: () => call(pool, 'end') }
    },
  }
}

const withCallback = (target, method, ...args) => promisify(target[method]).apply(target, args)

async function withPromise(target, method, ...args) {
  const result = await target[method](...args)
  return Array.isArray(result) ? result[0] : result
}

const withBarePromise = (target, method, ...args) => target[method](...args)

describeTracking([
  client('mysql2 with callbacks', mysql2, withCallback),
  client('mysql2/promise with execute', promises, withPromise, 'execute'),
  client('mysql', mysql, withCallback),
  client('mariadb with callbacks', mariadbCallbacks, withCallback),
  client('mariadb with execute', mariadb, withBarePromise, 'execute'),
  client("mariadb's CommonJS build", createRequire(import.meta.url)('mariadb'), withBarePromise),
])
