import { existsSync } from 'node:fs'
import { extname, isAbsolute, resolve } from 'node:path'
import { memoize } from '../../support/memoize.ts'
import { ownerOf, setMethod } from '../../support/objects.ts'
import { loadedHash } from '../../tracking/code/loaded.ts'
import { ifReadable, observe } from '../../tracking/files/state.ts'
import { dependOnViews, hasCopy, UNREADABLE, viewContext } from '../../tracking/files/templates.ts'

interface ViewOptions {
  cache?: unknown
  settings?: { nunjucksEnv?: { loaders?: { searchPaths?: string[]; noCache?: boolean }[] } }
}

interface View {
  name: string
  path?: unknown
  /** The `views` setting of the app that it belongs to. */
  root?: unknown
  render(options: ViewOptions, done: (...results: unknown[]) => unknown): unknown
}

interface Response {
  req?: { app?: unknown }
  render?(...args: unknown[]): unknown
}

interface Located {
  file: string
  folders: string[]
  isKept: boolean
}

interface App {
  response?: Response
  settings?: { view?: { prototype?: View } }
  /** The views that have been rendered with `view cache` on. */
  cache?: Record<string, View>
}

const tracked = new WeakSet<View | Response>()
/** Each view file as it was when an engine that keeps what it compiles first read it. */
const firstHash = memoize((file: string, identify: (file: string) => string) => identify(file), new Map())

function locate({ name, path, root }: View, { cache, settings }: ViewOptions): Located | undefined {
  if (typeof path === 'string' && isAbsolute(path)) {
    return { file: path, folders: [root].flat().filter((folder) => typeof folder === 'string'), isKept: !!cache }
  }
  // Nunjucks replaces Express's views with its own, which know only their name.
  const loaders = settings?.nunjucksEnv?.loaders ?? []
  for (const { searchPaths = [], noCache } of loaders) {
    const file = searchPaths.map((folder) => resolve(folder, name)).find(existsSync)
    if (file) return { file, folders: loaders.flatMap((loader) => loader.searchPaths ?? []), isKept: !noCache }
  }
  return undefined
}

/** A sub-app may have a class of views of its own, and shows itself only when it renders. */
export function trackRenderingApps(given: object | undefined): void {
  // Each app's responses inherit `render` from the one object that Express exports.
  const response: Response | undefined = ownerOf(given, 'render')
  if (typeof response?.render !== 'function' || tracked.has(response)) return
  tracked.add(response)
  const { render } = response
  setMethod(response, 'render', function (this: Response, ...args) {
    trackViews(this.req?.app)
    return render.apply(this, args)
  })
}

/**
 * Makes the view given to `res.render` a dependency, whatever its engine, and the `views` folders too unless the engine
 * is tracked. Anything but an Express app is left alone.
 */
export function trackViews(app: unknown): void {
  trackRenderingApps((app as App | undefined)?.response)
  const prototype = (app as App | undefined)?.settings?.view?.prototype
  if (!prototype || tracked.has(prototype) || typeof prototype.render !== 'function') return
  tracked.add(prototype)
  for (const { path } of Object.values((app as App).cache ?? {})) {
    if (typeof path === 'string' && isAbsolute(path)) ifReadable(() => firstHash(path, loadedHash))
  }
  const { render } = prototype
  setMethod(prototype, 'render', function (this: View, options, done) {
    const view = locate(this, options)
    if (!view) return render.call(this, options, done)
    const { dependencies } = viewContext(options)
    const keptHash = (): string => firstHash(view.file, (file) => observe(file, undefined).hash)
    // Where that fails the engine is about to as well, and its error is the one that the app expects.
    const hash = view.isKept ? (ifReadable(keptHash) ?? UNREADABLE) : undefined
    const isTracked = (): boolean => hasCopy(view.file)
    const rendered = dependOnViews(dependencies, { ...view, extension: extname(view.file), isTracked })
    return render.call(this, options, (...results) => {
      rendered()
      // An engine that is tracked has said exactly which copy it used.
      dependencies.addFile(view.file, dependencies.files.get(view.file) ?? hash)
      return done(...results)
    })
  })
}
