import { subscribe, unsubscribe } from 'node:diagnostics_channel'
import type { IncomingMessage, RequestListener, ServerResponse } from 'node:http'
import type { Runtime } from '../core/runtime.ts'
import { type Warning, warnings } from '../diagnostics/warnings.ts'
import { intercept } from '../node/intercept.ts'
import { existingContext } from '../tracking/context.ts'
import { callingPackages } from '../tracking/inputs/call-site.ts'

/*
 * Fastify and Hono keep the user, cookies and session on a request of their own, which only their adapters see. A cache
 * that is mounted there in any other way could give one visitor's page to all, so it stores nothing and says what to use.
 */

interface Framework {
  warning: Warning
  /** The package that writes its responses. */
  writer: string
  /** A bundle hides the package, but keeps these names. */
  isListener(listener: RequestListener): boolean
}

const FASTIFY: Framework = {
  warning: warnings.PAGEKEEP_FASTIFY('mount'),
  writer: 'fastify',
  isListener: ({ name }) => name === 'preRouting',
}

const HONO: Framework = {
  warning: warnings.PAGEKEEP_HONO(),
  writer: '@hono/node-server',
  isListener: (listener) => /\{\s*incoming\b[^{}]*,\s*outgoing\b[^{}]*\}/.test(String(listener)),
}

const FRAMEWORKS = [FASTIFY, HONO]

/** Fastify publishes this in a bundle too, and before a stream that is piped from elsewhere. */
const FASTIFY_HANDLER_STARTS = 'tracing:fastify.request.handler:start'

/** The caches that have been given to Fastify's plugin. Under `wrap` as well, they need no warning. */
export const withPlugin = new WeakSet<Runtime>()

/** Fastify's app, its request, or Node's request as @fastify/middie, @fastify/express and NestJS pass it on. */
export function isFromFastify(given: object): boolean {
  return 'log' in given && (Object.hasOwn(given, 'ips') || 'routeOptions' in given || 'addHook' in given)
}

/** For `wrap`. Call the result with each response. `isSeen` says whether Koa has taken its request by then. */
export function refuseHiddenRequests(
  runtime: Runtime,
  listener: RequestListener,
): (res: ServerResponse, isSeen: () => boolean) => void {
  const known = FRAMEWORKS.find((framework) => framework.isListener(listener))
  const refuse = (req: IncomingMessage, find: () => Framework | undefined): undefined => {
    const context = existingContext(req)
    // A render that an adapter has taken over is safe.
    if (context?.services !== runtime.services || !context.render.owner?.yieldsToMount) return
    const framework = find()
    if (!framework) return
    if (!withPlugin.has(runtime)) runtime.reporter.warn(framework.warning)
    context.dependencies.refuse({ reason: 'opted-out' })
  }
  const writing = (): Framework | undefined => {
    const packages = callingPackages()
    return FRAMEWORKS.find(({ writer }) => packages.includes(writer))
  }
  const onStart = (message: unknown): void =>
    refuse((message as { request: { raw: IncomingMessage } }).request.raw, () => FASTIFY)
  subscribe(FASTIFY_HANDLER_STARTS, onStart)
  runtime.hooks.closing.add(() => void unsubscribe(FASTIFY_HANDLER_STARTS, onStart))
  return (res, isSeen) =>
    void intercept(res, { hold: () => refuse(res.req, () => known ?? (isSeen() ? undefined : writing())) })
}
