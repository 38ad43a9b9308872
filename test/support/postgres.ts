import { HOST, initialFolder, run, startServer } from './server.ts'

const USER = 'postgres'
const SETTINGS = {
  listen_addresses: HOST,
  unix_socket_directories: '',
  fsync: 'off',
  full_page_writes: 'off',
  shared_buffers: '16MB',
  dynamic_shared_memory_type: 'mmap',
  autovacuum: 'off',
  jit: 'off',
  timezone: 'UTC',
}

const initArgs = (dir) => [
  ...['--pgdata', dir, '--username', USER, '--auth=trust'],
  ...['--encoding=UTF8', '--no-locale', '--no-sync', '--wal-segsize=1'],
]

/**
 * A server of the caller's own, who must `stop()` it. `kill()` crashes it, `shutDown()` ends it as an operator would, and
 * `restart()` brings it back on the same port with all that was committed. `settings` are those of postgresql.conf.
 *
 *   const { url, config, sql } = await server.createDatabase()
 *
 * `config` is for `new pg.Pool()`. `sql(text)` goes through psql, and gives rows as lines with tabs between the columns.
 */
export async function startPostgres(settings = {}) {
  const flags = Object.entries({ ...SETTINGS, ...settings }).map(([name, value]) => `--${name}=${value}`)
  const server = await startServer('postgres', {
    from: await initialFolder('initdb', initArgs),
    argsFor: ({ dir, port }) => ['-D', dir, '-p', port, ...flags],
    ready: /ready to accept (read.only )?connections/,
    signal: 'QUIT',
  })
  const urlOf = (database) => `postgresql://${USER}@${HOST}:${server.port}/${database}`
  const sqlIn = (database) => async (text) =>
    (await run('psql', ['-XAtq', '-F', '\t', '-d', `${urlOf(database)}?client_encoding=UTF8`, '-c', text])).trimEnd()
  let count = 0
  return {
    ...server,
    shutDown: () => server.kill('INT'),
    async createDatabase() {
      const database = `test${++count}`
      await sqlIn('postgres')(`CREATE DATABASE ${database}`)
      const config = { host: HOST, port: server.port, user: USER, database }
      return { url: urlOf(database), config, sql: sqlIn(database) }
    },
  }
}
