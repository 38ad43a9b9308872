import { fork } from 'node:child_process'
import { once } from 'node:events'
import { Agent } from 'node:http'
import { onTestFinished } from 'vitest'
import { scratchFolder } from '../../deploys/project.ts'
import { client } from '../../support/http.ts'
import { startCluster, startRedis } from '../../support/redis.ts'
import { lacks } from '../../support/requirements.ts'

async function running(starting, toSettings) {
  const server = await starting
  onTestFinished(() => server.stop())
  return toSettings(server)
}

export const backends = [
  { name: 'Redis', skip: lacks('redis-server'), start: () => running(startRedis(), ({ url }) => ({ redis: url })) },
  {
    name: 'Redis Cluster',
    skip: lacks('redis-server'),
    start: () => running(startCluster(), ({ urls }) => ({ cluster: urls })),
  },
  { name: 'disk', skip: false, start: async () => ({ dir: scratchFolder() }) },
]

/** Three processes of one site on one backend. */
export async function startFleet(backend, settings = {}) {
  const data = scratchFolder()
  const argument = JSON.stringify({ ...(await backend.start()), data, ...settings })
  const agent = new Agent({ keepAlive: true })
  onTestFinished(() => agent.destroy())
  const startOne = async () => {
    const child = fork(new URL('app.js', import.meta.url), [argument], { execArgv: [] })
    onTestFinished(() => child.kill())
    const site = client((await once(child, 'message'))[0])
    return { child, get: (path) => site.request(path, { agent, headers: { host: 'example.test' } }) }
  }
  return { data, processes: await Promise.all([startOne(), startOne(), startOne()]) }
}
