import pg from 'pg'
import { blogOn, numbered } from '../contract.ts'

/** A client of the contract, in which `run(clientOrPool, text, values)` resolves with rows. */
export const pgClient = (name, run) => ({
  name: `pg with ${name}`,
  dialect: 'postgres',
  async open({ config }, track) {
    const pool = new pg.Pool({ ...config, max: 1 })
    await pool.query('SELECT 1')
    track(pg)
    const on = (client) => (sql, params) => run(client, numbered(sql), params)
    const transaction = async (work) => {
      const client = await pool.connect()
      try {
        await client.query('BEGIN')
        await work(on(client))
        await client.query('COMMIT')
      } catch (error) {
        await client.query('ROLLBACK')
        throw error
      } finally {
        client.release()
      }
    }
    return { ...blogOn(on(pool), transaction), close: () => pool.end() }
  },
})
