import { subscribe, unsubscribe } from 'node:diagnostics_channel'
import type { Core } from '../core/core.ts'
import type { CacheRequest } from '../core/policy/classify.ts'
import { Counter } from '../diagnostics/counter.ts'
import { warnings } from '../diagnostics/warnings.ts'
import { upstreamApis } from '../model/known-sources.ts'
import type { Page } from '../model/page.ts'
import { sourceOf } from '../model/source-tags.ts'
import { type Context, existingContext } from '../tracking/context.ts'
import type { RenderState } from '../tracking/render-state.ts'
import { storage } from '../tracking/storage.ts'
import { CALL_CHANNELS, type Outgoing, originOfCall } from './outgoing.ts'

/** Pages that must have called one origin before it is named. */
const PAGES_BEFORE_WARNING = 10
/** The watch ends by then, so that it costs a site which calls nothing no more. */
const MAX_PAGES = 1000

interface Calls {
  /** The origins that each render has called. */
  byRender: WeakMap<RenderState, Set<string>>
  stop(): void
}

export function watchCalls(): Calls {
  const byRender: Calls['byRender'] = new WeakMap()
  const onCall = (message: unknown): void => {
    const render = (storage.getStore() as Context | undefined)?.render
    const origin = render && originOfCall((message as Outgoing).request)
    if (render && origin) byRender.set(render, (byRender.get(render) ?? new Set<string>()).add(origin))
  }
  for (const name of CALL_CHANNELS) subscribe(name, onCall)
  return {
    byRender,
    stop() {
      for (const name of CALL_CHANNELS) unsubscribe(name, onCall)
    },
  }
}

/** Warns once if pages that declare no tags or lifetime keep calling an origin that nothing tracks. */
export function warnOfUntrackedOrigins({ settings, hooks, reporter }: Core): void {
  if (!settings.warnings) return
  const calls = watchCalls()
  const counter = new Counter(PAGES_BEFORE_WARNING)
  let pages = 0

  const onStored = ({ tags, lifetime }: Page, request?: CacheRequest): void => {
    if (++pages === MAX_PAGES) stop()
    const render = request && existingContext(request.exchange.req)?.render
    const origins = render && calls.byRender.get(render)
    if (!origins || lifetime.cause !== 'default') return
    // A page that called a tracked origin may have been redirected to the others.
    const declared = tags.filter((tag) => (sourceOf(tag) ?? upstreamApis) === upstreamApis)
    if (declared.length > settings.tags.length) return
    const origin = [...origins].find((each) => counter.add(each))
    if (origin === undefined) return
    stop()
    reporter.warn(warnings.PAGEKEEP_UNTRACKED_ORIGIN(origin, upstreamApis))
  }
  const stop = (): void => {
    calls.stop()
    hooks.stored.delete(onStored)
  }

  hooks.stored.add(onStored)
  hooks.closing.add(stop)
}
