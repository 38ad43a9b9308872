import { blogOn, numbered } from '../contract.ts'

/** Sends `sql`, which has `?` for each parameter, as a tagged template. */
export function tagged(client, sql, params) {
  const strings = sql.split('?')
  return client(Object.assign(strings, { raw: strings }), ...params)
}

export const unsafe = (client, sql, params) => client.unsafe(numbered(sql), params)

/** A client of the contract, in which `run(instance, sql, params)` resolves with rows. */
export const postgresClient = (name, postgres, run, options = {}) => ({
  name,
  dialect: 'postgres',
  async open({ url }, track) {
    const sql = postgres(url, { max: 1, ...options })
    await sql`SELECT 1`
    track(sql)
    const on = (client) => (text, params) => run(client, text, params)
    return { ...blogOn(on(sql), (work) => sql.begin((inner) => work(on(inner)))), close: () => sql.end() }
  },
})
