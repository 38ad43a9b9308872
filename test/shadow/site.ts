import { setImmediate as nextTurn } from 'node:timers/promises'
import { internalsOf } from '../../src/internals.ts'
import { startSite } from '../support/site.ts'

/** Starts a site in shadow mode. `drifts` logs that event, and `visit` asks for a page some times in turn. */
export async function startShadowSite(framework, { options, ...setup }) {
  const site = await startSite(framework, { ...setup, options: { shadow: true, ...options } })
  const drifts = []
  site.cache.on('drift', (drift) => drifts.push(drift))
  async function visit(path, times = 1, headers = {}) {
    const responses = []
    while (responses.length < times) responses.push(await site.get(path, { host: 'example.test', ...headers }))
    // The request's time is counted as its connection closes.
    await nextTurn()
    return responses
  }
  const counts = async () => (await site.cache.stats()).shadow
  return { ...site, drifts, visit, counts, verdict: () => internalsOf(site.cache, 'a test').verdict() }
}
