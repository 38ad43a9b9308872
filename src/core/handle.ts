import type { Hit } from '../model/decision.ts'
import type { Exchange } from '../model/exchange.ts'
import { isRedirect } from '../model/page.ts'
import type { Refusal } from '../model/reasons.ts'
import { type Awaitable, attempt, when } from '../support/awaitable.ts'
import { Bypass } from './bypass.ts'
import type { CoalesceResult } from './coalesce.ts'
import { Forward, startRender, takeOver } from './forward.ts'
import { isUsable, type Lookup, lookUpRequest } from './lookup.ts'
import { type CacheRequest, classify } from './policy/classify.ts'
import { Recorder } from './record/recorder.ts'
import type { Runtime } from './runtime.ts'
import { serve } from './serve/hit.ts'

/** What an adapter does next: send a stored page, or run the app. */
export type Step = Hit | Forward

/** A request's whole path through the cache. It never throws or rejects, and a hit from memory makes no promise. */
export function handle(runtime: Runtime, exchange: Exchange): Awaitable<Step> {
  const underWay = takeOver(runtime, exchange)
  if (underWay) return underWay
  const request = classify(runtime, exchange)
  if ('reason' in request) return pass(runtime, exchange, request)
  return attempt(
    () =>
      when(lookUpRequest(runtime, request), (lookup) => {
        if (runtime.settings.shadow && !request.isBackground) return shadow(runtime, request, lookup)
        return isUsable(lookup) ? answer(runtime, request, { lookup }) : miss(runtime, request, lookup)
      }),
    (error) => pass(runtime, exchange, runtime.reporter.failed('store-error', error)),
  )
}

/** Waits for a render that is under way, or becomes the one that others wait for. */
function miss(runtime: Runtime, request: CacheRequest, lookup: Lookup): Awaitable<Step> {
  return when(runtime.coalescer.join(request, lookup), (result) => answer(runtime, request, result))
}

/** In shadow mode nobody waits and no old page stands in. What would be a hit is a bypass, whose answer is compared. */
function shadow(runtime: Runtime, request: CacheRequest, lookup: Lookup): Awaitable<Step> {
  const { exchange } = request
  const { use, page, stamp, revalidation } = lookup
  if (use !== 'fresh' || !page) return answer(runtime, request, { lookup: { ...lookup, use: 'none' } })
  if (request.hasIgnoredParams && isRedirect(page)) return pass(runtime, exchange, { reason: 'ignored-query' })
  for (const listener of runtime.hooks.missed) listener(page)
  const context = startRender(runtime, exchange, stamp)
  const bypass = new Bypass(runtime, exchange, context, { reason: 'shadow', revalidation })
  return new Forward(runtime, context, bypass, runtime.hooks.comparer?.page(request, page, stamp, context))
}

function answer(runtime: Runtime, request: CacheRequest, result: CoalesceResult): Awaitable<Step> {
  const { exchange } = request
  // Middleware above has begun the response already, so it is not ours to give or to keep.
  if (exchange.res.headersSent) {
    result.pending?.release()
    return pass(runtime, exchange, { reason: 'incomplete' })
  }
  if (!isUsable(result.lookup)) return record(runtime, request, result)
  // A redirect may pass the query on, and the stored one was made without these parameters.
  if (request.hasIgnoredParams && isRedirect(result.lookup.page))
    return pass(runtime, exchange, { reason: 'ignored-query' })
  return when(serve(runtime, request, result), (hit) => ('reason' in hit ? pass(runtime, exchange, hit) : hit))
}

/** The recorder checks the final head, then builds the page and stores it. */
function record(runtime: Runtime, request: CacheRequest, result: CoalesceResult): Forward {
  const context = startRender(runtime, request.exchange, result.lookup.stamp)
  request.pathRoute?.rule?.(context, request.exchange.request)
  return new Forward(runtime, context, new Recorder(runtime, request, result, context))
}

/** Leaves the request to the app. A write's response waits until its URL has been invalidated. */
function pass(runtime: Runtime, exchange: Exchange, refusal: Refusal): Forward {
  const context = startRender(runtime, exchange, runtime.store.lastStamp())
  return new Forward(runtime, context, new Bypass(runtime, exchange, context, refusal))
}
