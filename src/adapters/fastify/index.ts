import { internals } from '../../internals.ts'
import type { ResponseCache } from '../../model/cache.ts'
import type { RouteOptions } from '../../model/route.ts'
import { badInput } from '../../support/errors.ts'
import { withPlugin } from '../hidden-request.ts'
import { noteError, preHandlerFor } from './hooks.ts'
import { ruleOf } from './routes.ts'
import type { App } from './types.ts'

// @ts-expect-error Fastify is no dependency, so the module is found only in an app that has it.
declare module 'fastify' {
  interface FastifyRequest {}
  interface FastifyContextConfig {
    /** The lifetime, tags or files of the route's pages. `false` keeps them out of the cache. */
    cache?: RouteOptions<FastifyRequest> | false
  }
}

export interface FastifyCacheOptions {
  /** The result of `responseCache()`. */
  cache: ResponseCache
}

/**
 * The Fastify plugin. A hit takes the place of the route's handler: the hooks before that run, and `onSend` hooks do not.
 *
 * @example app.register(fastifyCache, { cache: responseCache({ ttl: '1h' }) })
 */
export function fastifyCache(instance: object, options: FastifyCacheOptions, done: (error?: Error) => void): void {
  const cache = internals.get(options.cache)
  if (!cache) {
    done(badInput('option "cache" of fastifyCache', 'the result of responseCache()', options.cache))
    return
  }
  withPlugin.add(cache.runtime)
  const app = instance as App
  // A mistake in a route that comes after the plugin shows at once, rather than on its first request.
  app.addHook('onRoute', ({ url, config }) => void ruleOf(url, config?.cache))
  app.addHook(
    'preHandler',
    preHandlerFor(cache.runtime, (req) => cache.auditor.noteRequest(req)),
  )
  app.addHook('onError', noteError)
  done()
}

// What fastify-plugin would set: the hooks go on the app that registers the plugin.
Object.assign(fastifyCache, { [Symbol.for('skip-override')]: true, [Symbol.for('fastify.display-name')]: 'pagekeep' })
