import type { IncomingMessage, ServerResponse } from 'node:http'
import type { Runtime } from '../../core/runtime.ts'
import { warnings } from '../../diagnostics/warnings.ts'
import { contextOf } from '../../tracking/context.ts'
import { optOut } from '../../tracking/route.ts'
import { handleExpress } from './index.ts'

/** For the middleware when it is given to Fastify. Nothing is stored, but holes, fragments and invalidation still work. */
export function handleOnFastify(runtime: Runtime, request: object, response: object, next: () => void): void {
  runtime.reporter.warn(warnings.PAGEKEEP_FASTIFY('mount'))
  if ('addHook' in request) {
    next()
    return
  }
  const [req, res] = [request, response].map((each) => ('raw' in each ? each.raw : each))
  optOut(contextOf(req as IncomingMessage), req)
  handleExpress(runtime, req as IncomingMessage, res as ServerResponse, next, undefined)
}
