import type { ResponseCache } from './cache.ts'
import { openHosts } from './context/context.ts'
import { currentContext } from './context/current.ts'
import { checkFragmentKey, Fragments } from './dynamic/fragments.ts'
import { Host } from './dynamic/host.ts'
import type { Core } from './flow/core.ts'
import { Flow } from './flow/flow.ts'
import { type ExpressRequest, type ExpressResponse, handleExpress } from './frameworks/express.ts'
import { handleKoa } from './frameworks/koa.ts'
import type { KoaContext } from './frameworks/koa-context.ts'
import { wrapListener } from './frameworks/node.ts'
import { type Internals, internals } from './internals.ts'
import { planClear, planForget, planForgetFragment } from './invalidation/plan.ts'
import { findPage, toCachedPage } from './manage/find.ts'
import { Invalidator } from './manage/invalidator.ts'
import { Origins } from './manage/origins.ts'
import { putPage } from './manage/put.ts'
import { Rewarmer } from './manage/rewarm.ts'
import { countTags, gatherStats, listEntries } from './manage/survey.ts'
import { Sweeper } from './manage/sweeper.ts'
import type { CacheOptions } from './options/options.ts'
import { LIFETIME_OPTIONS } from './options/schema.ts'
import { resolveSettings } from './options/settings.ts'
import { Files } from './page/files.ts'
import { Reporter } from './report/reporter.ts'
import { memoryStore } from './stores/memory.ts'
import type { Store } from './stores/store.ts'
import type { AnyRequest, Middleware } from './types.ts'

type Methods = { [Name in keyof ResponseCache]: ResponseCache[Name] }

/**
 * Makes a page cache: middleware for Express, Koa and Connect. A hit skips everything below it, guards too.
 *
 * @example app.use(responseCache({ ttl: '1h' }))
 */
export function responseCache<Request = AnyRequest>(options?: CacheOptions<Request>): ResponseCache {
  if (options && 'headers' in Object(options) && 'socket' in options) {
    throw new TypeError('pagekeep: responseCache was used as middleware; call it first: app.use(responseCache())')
  }
  const settings = resolveSettings(options)
  const store = settings.store ?? (memoryStore() as Store)
  const reporter = new Reporter(settings.warnings)
  const core: Core = { settings, store, reporter, files: new Files(settings) }
  for (const name of LIFETIME_OPTIONS) reporter.warnings.lifetime(options?.[name])

  const releaseStore = store.open((error) => reporter.emitError(error))
  const origins = new Origins(core)
  const sweeper = new Sweeper(core)
  const onPage: Internals['onPage'] = new Set()
  const fragments = new Fragments(core, () => sweeper.stored())
  const host = new Host(core, fragments)
  openHosts.add(host)
  const flow = new Flow(core, host, {
    onStored(page) {
      origins.note(page)
      sweeper.stored()
      for (const listener of onPage) listener(page, true)
    },
    onServed(page) {
      if (onPage.size > 0) for (const listener of onPage) listener(page, false)
    },
    onWritten: (paths) => invalidator.written(paths),
  })
  const shared: Internals = {
    core,
    popularity: flow.popularity,
    onPage,
    onInvalidated: new Set(),
    onClose: new Set([() => sweeper.close()]),
  }
  const rewarmer = new Rewarmer(core, flow.popularity, (request) => flow.renderAgain(request))
  const invalidator: Invalidator = new Invalidator({ ...core, sweeper, rewarmer, followers: shared.onInvalidated })
  let closing: Promise<void> | undefined

  const pagekeep: Middleware = (request, second, next) =>
    typeof second === 'function'
      ? handleKoa(flow, request as KoaContext, second as () => Promise<unknown>, pagekeep)
      : handleExpress(flow, request as ExpressRequest, second as ExpressResponse, next as () => void, pagekeep)

  const methods: Methods = {
    forget: async (...args: unknown[]) => invalidator.apply(planForget(settings, args)),
    clear: async (input) => invalidator.apply(planClear(input)),
    invalidate: (...args: unknown[]) => invalidator.changed(args),
    fragment: (...args: unknown[]) => host.fragment(currentContext(), args),
    hasFragment: (key) => fragments.has(key),
    forgetFragment: async (key) => invalidator.apply(planForgetFragment(checkFragmentKey('forgetFragment()', key))),
    has: async (url, variant) => (await findPage(core, origins, url, variant)) !== undefined,
    get: (url, variant) => findPage(core, origins, url, variant).then((page) => page && toCachedPage(page)),
    async put(...args) {
      for (const page of await putPage(core, origins, invalidator, args)) flow.stored(page)
    },
    wrap: (listener) => wrapListener(flow, settings, listener) as never,
    warm: async (options) => (await import('./warm/index.ts')).warmCache(shared, options),
    stats: () => gatherStats(core),
    tags: () => countTags(core),
    entries: () => listEntries(core),
    on(event, listener) {
      reporter.on(event, listener)
      return cache
    },
    off(event, listener) {
      reporter.off(event, listener)
      return cache
    },
    close() {
      openHosts.delete(host)
      flow.close()
      closing ??= Promise.allSettled(Array.from(shared.onClose, async (close) => close())).then(releaseStore)
      return closing
    },
  }
  const cache: ResponseCache = Object.assign(pagekeep, methods)
  internals.set(cache, shared)
  return cache
}
