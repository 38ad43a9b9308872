import { onTestFinished, vi } from 'vitest'
import { Auditor } from '../../src/audit/auditor.ts'
import { startSite } from '../support/site.ts'

/** A site that logs its drifts. `settled()` waits for its audits, and lets the pause before the next one pass. */
export async function auditedSite(framework, setup) {
  const site = await startSite(framework, setup)
  const drifts = []
  site.cache.on('drift', (drift) => drifts.push(drift))
  const check = vi.spyOn(Auditor.prototype, 'check')
  onTestFinished(() => check.mockRestore())
  const settled = async () => {
    const outcomes = await Promise.allSettled(check.mock.results.map(({ value }) => value))
    check.mockClear()
    site.clock.advance(1000)
    return outcomes.map(({ value }) => value)
  }
  return { ...site, drifts, settled }
}

/** Middleware that puts what `choose` makes of Node's request in the locals, as `choice`. */
export function choosing(framework, choose) {
  return (request, second, next) => {
    if (framework.family === 'koa') request.state.choice = choose(request.req)
    else second.locals.choice = choose(request)
    return (next ?? second)()
  }
}

export const byDevice = (framework) => ({
  above: [choosing(framework, ({ headers }) => (headers['x-device'] === 'phone' ? 'narrow' : 'wide'))],
  routes: { '/': ({ locals }) => `<p>${locals.choice}</p>` },
})
