import { tokens } from '../../http/headers.ts'
import type { Stamp } from '../../model/ledger.ts'
import { attempt } from '../../support/awaitable.ts'
import type { Dependencies } from '../../tracking/dependencies.ts'
import { previewOf } from '../coalesce.ts'
import type { Core } from '../core.ts'
import type { CacheRequest } from '../policy/classify.ts'
import { varyOf } from '../variants.ts'

/** Tells the `sent` hooks what a render was made from, once its response has left. A CDN may keep one that we do not. */
export function reportWhenSent(core: Core, request: CacheRequest, dependencies: Dependencies, arrival: Stamp): void {
  const { hooks, settings, store } = core
  const { identity, method, isBackground, exchange } = request
  if (hooks.sent.size === 0 || isBackground || method !== 'GET' || identity.user !== undefined) return
  const report = (): void => {
    const page = previewOf(request, dependencies, dependencies.stampIn(store, arrival) ?? arrival)
    page.vary = varyOf(settings, [...tokens(exchange.res.getHeader('vary')), ...dependencies.inputs], request)
    page.tags = [...settings.tags, ...page.tags]
    for (const listener of hooks.sent) listener(page)
  }
  exchange.res.once('close', () => attempt(report, (error) => core.reporter.error(error)))
}
