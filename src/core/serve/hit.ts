import type { Decision, Hit } from '../../model/decision.ts'
import { ageOf, type Page } from '../../model/page.ts'
import type { Refusal } from '../../model/reasons.ts'
import { type Awaitable, attempt, when } from '../../support/awaitable.ts'
import type { CoalesceResult } from '../coalesce.ts'
import { personalise } from '../dynamic/template.ts'
import type { CacheRequest } from '../policy/classify.ts'
import type { Runtime } from '../runtime.ts'
import { inputsToRepeat } from '../variants.ts'
import { hitOn } from './head.ts'

const FRESH: Decision = {}
const STALE: Decision = { reason: 'stale-while-revalidate' }
const REVALIDATED: Decision = { reason: 'revalidated' }
const COLLAPSED: Decision = { forward: 'uri-miss', collapsed: true }

/** Makes a usable page into this visitor's hit. It is refused only if a replacer fails. */
export function serve(runtime: Runtime, request: CacheRequest, result: CoalesceResult): Awaitable<Hit | Refusal> {
  const page = result.lookup.page as Page
  if (!page.dynamic) return countHit(runtime, request, result, page)
  return attempt<Hit | Refusal>(
    () =>
      when(personalise(runtime, request.exchange, page, result.lookup.stamp), (pieces) =>
        countHit(runtime, request, result, page, pieces),
      ),
    (error) => runtime.reporter.failed('callback-error', error),
  )
}

function countHit(runtime: Runtime, request: CacheRequest, result: CoalesceResult, page: Page, pieces?: Buffer[]): Hit {
  const { settings, reporter, hooks, background } = runtime
  const isStale = result.lookup.use === 'stale'
  const now = settings.now()
  const isRevalidated = result.lookup.revalidation === 'revalidated'
  const decision = isStale ? STALE : isRevalidated ? REVALIDATED : result.waited ? COLLAPSED : FRESH
  const hit = hitOn(page, now, decision, pieces)
  if (!request.isBackground) reporter.hit(request, page, Math.floor(ageOf(page, now) / 1000), isStale, isRevalidated)
  for (const listener of hooks.served) listener(page, request, isStale)
  if (isStale) background.render(request, result.lookup, inputsToRepeat(page.vary))
  return hit
}
