import { type ExpressRequest, type ExpressResponse, handleExpress, handleOnFastify } from './adapters/express/index.ts'
import { isFromFastify } from './adapters/hidden-request.ts'
import type { KoaContext } from './adapters/koa/context.ts'
import { handleKoa } from './adapters/koa/index.ts'
import { wrapListener } from './adapters/wrap.ts'
import { Auditor } from './audit/auditor.ts'
import { type Core, Hooks } from './core/core.ts'
import { checkFragmentKey, hasFragment } from './core/dynamic/fragments.ts'
import { startRuntime } from './core/runtime.ts'
import { startChecks } from './diagnostics/checks.ts'
import { startDebugOutput } from './diagnostics/debug.ts'
import { Reporter } from './diagnostics/reporter.ts'
import { warners } from './diagnostics/warnings.ts'
import { type Internals, internals } from './internals.ts'
import { Invalidator } from './invalidation/invalidator.ts'
import { planClear, planForget, planForgetFragment } from './invalidation/plan.ts'
import { Purger } from './invalidation/purger.ts'
import { Sweeper } from './invalidation/sweeper.ts'
import type { ResponseCache } from './model/cache.ts'
import type { Store } from './model/store.ts'
import type { AnyRequest, Middleware } from './model/types.ts'
import type { CacheOptions } from './options/options.ts'
import { LIFETIME_OPTIONS } from './options/schema.ts'
import { resolveSettings } from './options/settings.ts'
import { findPage, toCachedPage } from './pages/find.ts'
import { Origins } from './pages/origins.ts'
import { putPage } from './pages/put.ts'
import { countTags, gatherStats, listEntries, scan } from './pages/scan.ts'
import { startShadow } from './shadow/index.ts'
import { warnOfUntrackedDatabase } from './sources/untracked.ts'
import { warnOfUntrackedOrigins } from './sources/untracked-origins.ts'
import { memoryStore } from './stores/memory/index.ts'
import { currentContext } from './tracking/context.ts'
import { Files } from './tracking/files/index.ts'
import { Popularity } from './warm/popularity.ts'
import { Rewarmer } from './warm/rewarm.ts'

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
  // A store that an earlier release's copy of the package has made does not say.
  store.isShared ??= store.fetch !== undefined
  const reporter = new Reporter(settings.warnings)
  const core: Core = { settings, store, reporter, files: new Files(settings), hooks: new Hooks() }
  for (const name of LIFETIME_OPTIONS) reporter.checkLifetime(options?.[name])
  reporter.warn(...settings.mistakes)

  const releaseStore = store.open((error) => reporter.emitError(error))
  warners.add(reporter)
  core.hooks.closing.add(() => void warners.delete(reporter))
  const runtime = startRuntime(core)
  const { services } = runtime
  const origins = new Origins(core)
  const popularity = new Popularity(core)
  const rewarmer = new Rewarmer(runtime, popularity)
  const sweeper = new Sweeper({
    store,
    scan: () => scan(core),
    spares: (page) => core.hooks.revalidator?.mayRevalidate(page) === true,
    onError: (error) => reporter.error(error),
  })
  core.hooks.stored.add(() => sweeper.stored())
  core.hooks.closing.add(() => sweeper.close())
  const purge = settings.shadow ? undefined : settings.cdn?.purge
  const purger = purge && new Purger(purge, store, reporter)
  if (purger) {
    core.hooks.sent.add((page) => purger.purgeIfOvertaken(page))
    core.hooks.closing.add(() => purger.close())
  }
  const invalidator = new Invalidator({ ...core, sweeper, purger, rewarmer })
  const auditor = new Auditor(runtime, popularity, invalidator)
  const shared: Internals = { core, popularity, rewarmer, invalidator, runtime, auditor, trackedDrivers: new Set() }
  if (settings.shadow) shared.verdict = startShadow(shared)
  warnOfUntrackedDatabase(shared)
  warnOfUntrackedOrigins(core)
  startChecks(runtime)
  startDebugOutput(reporter)
  let closing: Promise<void> | undefined

  const pagekeep: Middleware = (request, second, next) => {
    const isKoa = typeof second === 'function'
    if (!isKoa && isFromFastify(request)) return handleOnFastify(runtime, request, second, next as () => void)
    auditor.noteRequest(isKoa ? (request as KoaContext).req : (request as ExpressRequest))
    return isKoa
      ? handleKoa(runtime, request as KoaContext, second as () => Promise<unknown>, pagekeep)
      : handleExpress(runtime, request as ExpressRequest, second as ExpressResponse, next as () => void, pagekeep)
  }

  const methods: Methods = {
    forget: async (...args: unknown[]) => invalidator.apply(planForget(settings, args)),
    clear: async (input) => invalidator.apply(planClear(input)),
    invalidate: (...args: unknown[]) => invalidator.invalidateNames(args),
    fragment: (...args: unknown[]) => services.fragment(currentContext(), args),
    hasFragment: (key) => hasFragment(core, key),
    forgetFragment: async (key) => invalidator.apply(planForgetFragment(checkFragmentKey('forgetFragment()', key))),
    has: async (url, variant) => (await findPage(core, origins, url, variant)) !== undefined,
    get: (url, variant) => findPage(core, origins, url, variant).then((page) => page && toCachedPage(page)),
    put: (...args) => putPage(core, origins, invalidator, args),
    wrap(listener) {
      const wrapped = wrapListener(runtime, listener)
      auditor.wrapped ??= { listener: wrapped, connection: {} }
      return wrapped as never
    },
    warm: async (options) =>
      (await import('./warm/warm.ts')).warm(options, { core, popular: (count) => popularity.top(count) }),
    audit: async (input) => (await import('./audit/index.ts')).auditCache(shared, input),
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
      core.hooks.isClosed = true
      closing ??= Promise.allSettled(Array.from(core.hooks.closing, async (close) => close())).then(releaseStore)
      return closing
    },
  }
  const cache: ResponseCache = Object.assign(pagekeep, methods)
  internals.set(cache, shared)
  return cache
}
