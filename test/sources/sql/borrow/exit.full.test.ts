import { execFile } from 'node:child_process'
import { promisify } from 'node:util'
import { expect, test } from 'vitest'
import { lacksServer, useDatabases } from '../contract.ts'

const newDatabase = useDatabases()

/** Each ends as it would without tracking. The change of schema leaves a reading of the catalog due or under way. */
const programs = [
  {
    name: 'a pool of pg that lets the process exit',
    dialect: 'postgres',
    driver: 'pg',
    open: 'new driver.Pool({ ...config, allowExitOnIdle: true })',
    end: '',
  },
  {
    name: 'a pool of mysql2 that is ended',
    dialect: 'mysql',
    driver: 'mysql2/promise',
    open: 'driver.createPool(config)',
    end: 'await pool.end()',
  },
]

test.for(programs)('nothing keeps alive a process with $name', async ({ dialect, driver, open, end }, { skip }) => {
  if (lacksServer(dialect)) skip()
  const { config } = await newDatabase(dialect)
  const program = `
    import driver from '${driver}'
    import { responseCache } from 'pagekeep'
    import { trackSql } from 'pagekeep/sql'
    const config = ${JSON.stringify(config)}
    trackSql(responseCache(), driver)
    const pool = ${open}
    await pool.query('CREATE TABLE later (id integer)')
    await pool.query('SELECT 1')
    ${end}
    setTimeout(() => console.log('still alive'), 3000).unref()`
  const output = await promisify(execFile)(process.execPath, ['--input-type=module', '-e', program])
  expect(output).toEqual({ stdout: '', stderr: '' })
})
