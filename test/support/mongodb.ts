import { setTimeout as sleep } from 'node:timers/promises'
import { requireInstalled } from '../sources/mongodb/installed/versions.ts'
import { HOST, startServer } from './server.ts'

const FLAGS = [
  ...['--bind_ip', HOST, '--nounixsocket', '--quiet', '--wiredTigerCacheSizeGB', 0.25],
  // Test commands allow `configureFailPoint`.
  ...['--setParameter', 'enableTestCommands=1', '--setParameter', 'diagnosticDataCollectionEnabled=false'],
]

/** Runs `use(admin)` on a connection that ends with it. */
async function asAdmin(url, use) {
  const client = await requireInstalled('mongodb-6').MongoClient.connect(url)
  try {
    return await use(client.db('admin'))
  } finally {
    await client.close()
  }
}

async function untilPrimary(admin) {
  while (!(await admin.command({ hello: 1 })).isWritablePrimary) await sleep(25)
}

/**
 * A server of the caller's own, who must `stop()` it. It is a replica set of one, which transactions and change streams need,
 * unless `replicaSet` is false. `kill()` crashes it, and `restart()` brings it back on the same port. Skip on `lacks('mongod')`.
 *
 *   const { url, name } = server.createDatabase()
 */
export async function startMongodb({ replicaSet = true } = {}) {
  const server = await startServer('mongod', {
    argsFor: ({ dir, port }) => [
      '--dbpath',
      dir,
      '--port',
      port,
      ...FLAGS,
      ...(replicaSet ? ['--replSet', 'test'] : []),
    ],
    ready: /Waiting for connections|mongod startup complete/,
  })
  const host = `${HOST}:${server.port}`
  const urlOf = (name) => `mongodb://${host}/${name}?directConnection=true`
  try {
    if (replicaSet)
      await asAdmin(urlOf('admin'), async (admin) => {
        const members = [{ _id: 0, host }]
        await admin.command({ replSetInitiate: { _id: 'test', members, writeConcernMajorityJournalDefault: false } })
        await untilPrimary(admin)
      })
  } catch (error) {
    await server.stop()
    throw error
  }
  let count = 0
  return {
    ...server,
    restart: () => server.restart().then(() => asAdmin(urlOf('admin'), untilPrimary)),
    createDatabase() {
      const name = `test${++count}`
      return { name, url: urlOf(name) }
    },
  }
}
