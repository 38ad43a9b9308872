import { createClient } from '@keyv/redis'
import { redisStore } from 'pagekeep/redis'

const CALLS = 5000

/** Microseconds of the Redis server's processor time for each ledger call, made one at a time. */
export async function measureLedger(url) {
  const client = await createClient({ url }).connect()
  const store = redisStore({ client, namespace: 'ledger', timeout: '10s' })
  const names = Array.from({ length: 30 }, (_, id) => `t:posts:${id}`)
  const calls = {
    'the stamp': () => store.head(),
    'one page’s 30 names': () => store.read(names, 0),
    'recording one tag': (turn) => store.record({ names: [`t:other:${turn}`] }),
  }
  const cpuSeconds = async () =>
    [...(await client.info('cpu')).matchAll(/^used_cpu_(?:sys|user):([\d.]+)/gm)].reduce(
      (sum, [, part]) => sum + Number(part),
      0,
    )
  const costs = {}
  for (const [name, call] of Object.entries(calls)) {
    const before = await cpuSeconds()
    for (let turn = 0; turn < CALLS; turn++) await call(turn)
    costs[name] = (((await cpuSeconds()) - before) * 1e6) / CALLS
  }
  await client.close()
  return costs
}
