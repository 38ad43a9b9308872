import { subscribe, unsubscribe } from 'node:diagnostics_channel'
import type { IncomingMessage, ServerResponse } from 'node:http'
import type { Runtime } from '../core/runtime.ts'
import { warnings } from '../diagnostics/warnings.ts'
import { mediaType, readHeaders } from '../http/headers.ts'
import { existingContext } from '../tracking/context.ts'

const RESPONSE_ENDS = 'http.server.response.finish'
const PATIENCE = 20
/** The watch ends by then, so a cache that is never used or closed costs nothing for long. */
const MAX_RESPONSES = 1000

/** Warns once if the process sends pages, and none of them passes through a cache. The routes probably come before it. */
export function warnIfUnreached(runtime: Runtime): void {
  const { settings, store, hooks, reporter } = runtime
  // A cache on a shared store may be there only to invalidate another process's pages.
  if (!settings.warnings || store.isShared || settings.enabled === false) return
  const seen = { responses: 0, pages: 0 }
  const stop = (): void => {
    unsubscribe(RESPONSE_ENDS, onEnd)
    hooks.stored.delete(stop)
  }
  function onEnd(message: unknown): void {
    const { request, response } = message as { request: IncomingMessage; response: ServerResponse }
    const isPage =
      request.method === 'GET' &&
      response.statusCode === 200 &&
      mediaType(readHeaders(response)['content-type']) === 'text/html'
    const hasPassed = response.hasHeader('cache-status') || existingContext(request)?.render.owner !== undefined
    if ((isPage && hasPassed) || runtime.services.keepsFragments || ++seen.responses === MAX_RESPONSES) stop()
    else if (isPage && ++seen.pages === PATIENCE) {
      stop()
      reporter.warn(warnings.PAGEKEEP_NOT_REACHED(PATIENCE))
    }
  }
  subscribe(RESPONSE_ENDS, onEnd)
  hooks.stored.add(stop)
  hooks.closing.add(stop)
}
