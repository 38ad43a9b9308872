import { existsSync } from 'node:fs'
import { isAbsolute, resolve } from 'node:path'
import { loadedHash } from '../code/loaded.ts'
import { viewContext } from '../context/copies.ts'
import { observe } from '../page/file-state.ts'
import { setMethod } from '../support/set-method.ts'

interface ViewOptions {
  cache?: unknown
  settings?: { nunjucksEnv?: { loaders?: { searchPaths?: string[]; noCache?: boolean }[] } }
}

interface View {
  name: string
  path?: unknown
  render(options: ViewOptions, done: (...results: unknown[]) => unknown): unknown
}

interface App {
  settings?: { view?: { prototype?: View } }
  /** The views that have been rendered with `view cache` on. */
  cache?: Record<string, View>
}

const tracked = new WeakSet<View>()
/** Each view file as it was when an engine that keeps what it compiles first read it. */
const firstSeen = new Map<string, string>()

function locate({ name, path }: View, { cache, settings }: ViewOptions): { file: string; isKept: boolean } | undefined {
  if (typeof path === 'string' && isAbsolute(path)) return { file: path, isKept: !!cache }
  // Nunjucks replaces Express's views with its own, which know only their name.
  for (const { searchPaths = [], noCache } of settings?.nunjucksEnv?.loaders ?? []) {
    const file = searchPaths.map((folder) => resolve(folder, name)).find(existsSync)
    if (file) return { file, isKept: !noCache }
  }
  return undefined
}

function remember(file: string, identify: (file: string) => string): string {
  try {
    if (!firstSeen.has(file)) firstSeen.set(file, identify(file))
  } catch {
    // The engine is about to fail on the same file, and its error is the one that the app expects.
  }
  return firstSeen.get(file) ?? 'unreadable'
}

/** Makes the view given to `res.render` a dependency, whatever its engine. Anything but an Express app is left alone. */
export function trackViews(app: unknown): void {
  const prototype = (app as App | undefined)?.settings?.view?.prototype
  if (!prototype || tracked.has(prototype) || typeof prototype.render !== 'function') return
  tracked.add(prototype)
  for (const { path } of Object.values((app as App).cache ?? {})) {
    if (typeof path === 'string' && isAbsolute(path)) remember(path, loadedHash)
  }
  const { render } = prototype
  setMethod(prototype, 'render', function (this: View, options, done) {
    const view = locate(this, options)
    if (!view) return render.call(this, options, done)
    const context = viewContext(options)
    const hash = view.isKept ? remember(view.file, (file) => observe(file, undefined).hash) : undefined
    return render.call(this, options, (...results) => {
      // An engine that is tracked has said exactly which copy it used.
      if (hash && !context.files.get(view.file)) context.dependOnLoaded(view.file, hash)
      else context.dependOn(view.file)
      return done(...results)
    })
  })
}
