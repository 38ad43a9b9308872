import { existsSync, readFileSync } from 'node:fs'
import { basename, dirname, resolve } from 'node:path'
import { LRUCache } from 'lru-cache'
import type { AnyFunction } from '../../model/exchange.ts'
import { memoize } from '../../support/memoize.ts'
import { calleesOf } from './callees.ts'
import { isAppFile, moduleAt } from './imports.ts'
import { Inspector, loadedFiles } from './inspect.ts'

/** Functions examined for one handler, nearest first. Each costs about a millisecond, once. */
const MAX_FUNCTIONS = 40
/** In a library only the nearest scopes are searched: enough to see through a wrapper to the handler inside. */
const LIBRARY_SCOPES = 2

const DECLARES_ROUTE = /\.(?:get|all|route)\(\s*\[?\s*['"`]\//
const RELATIVE_IMPORT = /(?:from|import|require)\s*\(?\s*['"](\.[^'"]*)['"]/g

const filesByHandler = new WeakMap<AnyFunction, string[]>()

let entry: string[] | undefined

/** The script that Node was started with, if it is the app's. */
export function entryFiles(): string[] {
  entry ??= process.argv.slice(1, 2).map(moduleAt).filter(isAppFile)
  return entry
}

/** The app's files that hold a handler, the functions that it names, and the routes that point to it. */
export function sourcesOf(handler: AnyFunction): string[] {
  let files = filesByHandler.get(handler)
  if (!files) {
    // If the search throws, it does so once.
    filesByHandler.set(handler, [])
    files = search(handler)
    filesByHandler.set(handler, files)
  }
  return files
}

const sourcesByText = memoize((_text: string, closure: AnyFunction) => sourcesOf(closure), new LRUCache({ max: 1000 }))

/** `sourcesOf` for a closure, which is a new function each time and is known again by its text. */
export function sourcesOfClosure(closure: AnyFunction): string[] {
  return sourcesByText(String(closure), closure)
}

function search(handler: AnyFunction): string[] {
  const inspector = new Inspector()
  const functions = new Set([handler])
  const files = new Set<string>()
  try {
    for (const fn of functions) {
      const { file, callees } = examine(fn, inspector)
      if (file) files.add(file)
      for (const callee of callees) if (functions.size < MAX_FUNCTIONS) functions.add(callee)
    }
  } finally {
    inspector.close()
  }
  // Past a wrapper or two comes the handler's own file. Files further on are helpers that unrelated routes import too.
  const nearest = [...files].filter((file) => routeImportsOf(file) === undefined).slice(0, 2)
  const isDeclaredInPlace = [...files].some((file) => routeImportsOf(file) !== undefined)
  return [...files, ...(isDeclaredInPlace ? [] : routeFilesImporting(nearest))]
}

const examine = memoize((fn: AnyFunction, inspector: Inspector) => {
  const internals = inspector.internalsOf(fn)
  const file = isAppFile(internals.file) && existsSync(internals.file) ? internals.file : undefined
  const libraryDepth = internals.file ? Math.min(LIBRARY_SCOPES, internals.scopes.length - 1) : 0
  return { file, callees: calleesOf(fn, internals, file ? Number.POSITIVE_INFINITY : libraryDepth, !file) }
}, new WeakMap())

/** A module however it is spelled in an import: with or without its extension, or as its folder. */
function moduleName(path: string): string {
  const bare = path.replace(/\.[cm]?[jt]sx?$/, '')
  return basename(bare) === 'index' ? dirname(bare) : bare
}

/** The modules that one of the app's files imports, if it declares routes. */
const routeImportsOf = memoize((file: string): Set<string> | undefined => {
  const source = existsSync(file) ? readFileSync(file, 'utf8') : ''
  if (!DECLARES_ROUTE.test(source)) return undefined
  const specifiers = ['.', ...[...source.matchAll(RELATIVE_IMPORT)].map((match) => match[1] ?? '')]
  return new Set(specifiers.map((specifier) => moduleName(resolve(dirname(file), specifier))))
}, new Map())

/** `router.get('/posts', posts.list)` leaves no function in the route file, so that file is found by what it imports. */
function routeFilesImporting(files: string[]): string[] {
  if (files.length === 0) return []
  const routeFiles = [...loadedFiles()].filter((file) => isAppFile(file) && routeImportsOf(file))
  const importing = (names: string[]): string[] =>
    routeFiles.filter((file) => names.every((name) => routeImportsOf(file)?.has(name)))
  const names = files.map(moduleName)
  return [importing(names), ...names.map((name) => importing([name]))].find((found) => found.length > 0) ?? []
}
