import { statSync } from 'node:fs'
import { extname, resolve } from 'node:path'
import type { AnyFunction } from '../../model/exchange.ts'
import { memoize } from '../../support/memoize.ts'
import { Inspector } from '../../tracking/code/inspect.ts'
import { ifReadable } from '../../tracking/files/state.ts'
import { dependOnViews, hasCopiesUnder, viewContext } from '../../tracking/files/templates.ts'
import { watchProperty } from '../../tracking/inputs/watch-property.ts'
import type { KoaContext } from './context.ts'

/*
 * Koa has no views of its own. Its view packages all add `ctx.render` and keep their settings in that function's
 * closure, so the folder is read from there, once, through the inspector.
 */

const FOLDER_NAMES = ['root', 'path', 'views', 'viewPath', 'viewsPath', 'dir']
const EXTENSION_NAMES = ['viewExt', 'extension', 'extname', 'ext']
const SETTINGS_NAMES = ['settings', 'options', 'opts', 'config']

const IS_TRACKED = Symbol('pagekeep.views')

interface Settings {
  folders: string[]
  extension: string | undefined
}

function variablesOf(render: AnyFunction): Map<string, unknown>[] {
  let inspector: Inspector | undefined
  try {
    inspector = new Inspector()
    const names = new Set([...FOLDER_NAMES, ...EXTENSION_NAMES, ...SETTINGS_NAMES])
    return inspector.internalsOf(render).scopes.map((scope) => scope(names))
  } catch {
    // With no inspector, the usual folder is all that is known.
    return []
  } finally {
    inspector?.close()
  }
}

const isFolder = (path: string): boolean => ifReadable(() => statSync(path))?.isDirectory() === true

function readSettings(render: AnyFunction): Settings {
  const holders = variablesOf(render).flatMap((scope) => [
    Object.fromEntries(scope),
    ...SETTINGS_NAMES.map((name) => Object(scope.get(name))),
  ])
  const texts = (holder: object, names: string[]): string[] =>
    names
      .flatMap((name) => Object.getOwnPropertyDescriptor(holder, name)?.value)
      .filter((value) => typeof value === 'string' && value !== '')
  const folders = holders.map((holder) => texts(holder, FOLDER_NAMES).filter(isFolder)).find(({ length }) => length > 0)
  const [extension] = holders.flatMap((holder) => texts(holder, EXTENSION_NAMES))
  return {
    folders: (folders ?? ['views']).map((folder) => resolve(folder)),
    extension: extension?.replace(/^\.?/, '.'),
  }
}

/** For each app, by the text of `render`, which some packages make anew for each request. */
const settingsIn = memoize(
  (_app: object) => memoize((_text: string, render: AnyFunction) => readSettings(render), new Map()),
  new WeakMap(),
)

function tracked(ctx: KoaContext, render: AnyFunction): AnyFunction {
  return new Proxy(render, {
    apply(target, self, args: unknown[]) {
      const { folders, extension } = settingsIn(ctx.app)(Function.prototype.toString.call(target), target)
      const rendered = dependOnViews(viewContext(ctx.state).dependencies, {
        folders,
        extension: (typeof args[0] === 'string' && extname(args[0])) || extension || '.html',
        isKept: true,
        isTracked: () => folders.some(hasCopiesUnder),
      })
      const result: unknown = Reflect.apply(target, self, args)
      if (result instanceof Promise) return result.finally(rendered)
      rendered()
      return result
    },
  })
}

/** Makes the views' folder a dependency of a page that calls `ctx.render`, which middleware below may have yet to set. */
export function trackKoaViews(ctx: KoaContext & { [IS_TRACKED]?: true }): void {
  if (ctx[IS_TRACKED]) return
  ctx[IS_TRACKED] = true
  watchProperty(ctx, 'render', (render) =>
    typeof render === 'function' ? tracked(ctx, render as AnyFunction) : render,
  )
}
