import { readdirSync, readFileSync, realpathSync, statSync } from 'node:fs'
import { isBuiltin } from 'node:module'
import { dirname, join, relative, resolve, sep } from 'node:path'
import { digest } from '../../support/bytes.ts'
import { memoize } from '../../support/memoize.ts'
import { OWN_FILE, requireFrom } from '../../support/modules.ts'
import { shared } from '../../support/shared.ts'
import { ifReadable } from '../files/state.ts'
import { loadedHash } from './loaded.ts'

/*
 * Imports are read from the files' text, not from what the process has loaded, so that every process finds the same
 * ones whichever requests it has seen. Patterns do for a parser, because they also read TypeScript and JSX, and because
 * a match too many, as in a comment, costs only a miss.
 */

/** The specifier, and then what shows it to be only the start of one, as in `./locales/${name}.json`. */
const IMPORT =
  /\b(?:from|import|require)\s*(?:\(\s*(?:\/\*[^*]{0,200}\*\/\s*)?)?['"`]([^'"`{\n]{1,500})(\{|['"]\s*\+)?/g
const COMPUTED_IMPORT = /\b(?:import|require)\s*\(\s*[^'")\s]/
const QUOTED_SCRIPT = /['"`]([\w./@-]{1,500}\.[cm]?[jt]sx?)['"`]/g
const SCRIPT = /\.[cm]?[jt]sx?$/
const EXTENSIONS = ['.js', '.json', '.ts', '.tsx', '.jsx', '.mjs', '.cjs', '.mts', '.cts']
/** How far below its fixed start a computed specifier is taken to reach. */
const FOLDER_DEPTH = 2

/** The folder of each copy of pagekeep. One in a bundle has none. */
const ownFolders = shared('ownFolders', () => new Set<string>())
if (/[\\/]support[\\/]modules\.[jt]s$/.test(OWN_FILE)) ownFolders.add(dirname(dirname(OWN_FILE)) + sep)

export function isAppFile(file: string | undefined): file is string {
  if (file === undefined || file.includes(`${sep}node_modules${sep}`)) return false
  return ![...ownFolders].some((folder) => file.startsWith(folder))
}

/** Most of what looks like a path names nothing that can be read. */
function realFile(path: string): string | undefined {
  return ifReadable(() => (statSync(path, { throwIfNoEntry: false })?.isFile() ? realpathSync(path) : undefined))
}

function textOf(file: string): string {
  return ifReadable(() => readFileSync(file, 'utf8')) ?? ''
}

/** The file that a path means to Node or to a TypeScript loader. */
export function moduleAt(path: string): string | undefined {
  const stems = [path, join(path, 'index'), path.replace(SCRIPT, '')]
  for (const candidate of [path, ...stems.flatMap((stem) => EXTENSIONS.map((extension) => stem + extension))]) {
    const file = realFile(candidate)
    if (file) return file
  }
  return undefined
}

function modulesIn(folder: string, start: string, depth: number): string[] {
  return (ifReadable(() => readdirSync(folder, { withFileTypes: true })) ?? []).flatMap((entry) => {
    const { name } = entry
    if (!name.startsWith(start) || name.startsWith('.') || name === 'node_modules') return []
    if (entry.isDirectory()) return depth > 0 ? modulesIn(join(folder, name), '', depth - 1) : []
    return SCRIPT.test(name) || name.endsWith('.json') ? (realFile(join(folder, name)) ?? []) : []
  })
}

function scriptsNamedIn(file: string, text: string): string[] {
  return [...text.matchAll(QUOTED_SCRIPT)].flatMap(([, path = '']) => realFile(resolve(dirname(file), path)) ?? [])
}

function resolveImport(file: string, specifier: string): string[] {
  if (isBuiltin(specifier)) return []
  const isRelative = specifier.startsWith('.')
  const { resolve: find } = requireFrom(file)
  const found =
    (isRelative && moduleAt(resolve(dirname(file), specifier.replace(/\?.*/, '')))) || ifReadable(() => find(specifier))
  if (found || isRelative) return found ? [found] : []
  // `require` cannot resolve a workspace's package that is only for `import`, so all its entry points count.
  const name = specifier.split('/', specifier.startsWith('@') ? 2 : 1).join('/')
  const manifest = find.paths?.(name)?.flatMap((folder) => realFile(join(folder, name, 'package.json')) ?? [])[0]
  return isAppFile(manifest) ? scriptsNamedIn(manifest, textOf(manifest)) : []
}

function importsOf(file: string): string[] {
  const text = file.endsWith('.json') ? '' : textOf(file)
  const found = [...text.matchAll(IMPORT)].flatMap(([, specifier = '', isComputed]) => {
    if (!isComputed) return resolveImport(file, specifier)
    const [, folder, start = ''] = /^(\..*\/)([^/$]*)\$?$/.exec(specifier) ?? []
    return folder ? modulesIn(resolve(dirname(file), folder), start, FOLDER_DEPTH) : []
  })
  if (COMPUTED_IMPORT.test(text)) {
    // `import(BUILD_PATH)` may mean any script that the file names, and an index may load all that lie beside it.
    const beside = text.includes('readdir') ? modulesIn(dirname(file), '', 0).filter((each) => SCRIPT.test(each)) : []
    found.push(...scriptsNamedIn(file, text), ...beside)
  }
  return found.filter(isAppFile)
}

const moduleOf = memoize((file: string) => ({ imports: importsOf(file), hash: loadedHash(file) }), new Map())

/**
 * Identifies a code file together with all of the app's files that it imports, directly or not, as this process loaded
 * them. A process that hashes the file alone gets the same answer only if it imports none.
 */
export function hashWithImports(path: string): string {
  const first = realFile(path) ?? path
  const files = new Set([first])
  const lines: string[] = []
  for (const file of files) {
    const known = moduleOf(file)
    for (const imported of known.imports) files.add(imported)
    if (files.size === 1) return known.hash
    lines.push(`${relative(dirname(first), file).replaceAll(sep, '/')} ${known.hash}`)
  }
  return digest(lines.sort().join('\n'))
}
