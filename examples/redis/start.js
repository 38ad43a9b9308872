// @ts-check
import { fork } from 'node:child_process'
import { once } from 'node:events'

const url = process.env.REDIS_URL ?? 'redis://127.0.0.1:6379'

/** @returns {Promise<string>} The worker's address. */
async function startWorker() {
  const worker = fork(new URL('worker.js', import.meta.url), { env: { ...process.env, REDIS_URL: url } })
  const [{ port }] = await once(worker, 'message')
  return `http://127.0.0.1:${port}`
}

const [first, second] = await Promise.all([startWorker(), startWorker()])
console.log(`Two processes share one cache, in the Redis at ${new URL(url).host}. Watch the Cache-Status header:

  curl -i ${first}/                # a miss: the first process renders
  curl -i ${second}/                # a hit: the second serves that page
  curl -X POST ${second}/publish    # the second clears it
  curl -i ${first}/                # a miss again in the first

Stop Redis and the pages keep coming, uncached. Press Ctrl+C to end.`)
