import { readdirSync, readFileSync } from 'node:fs'
import path from 'node:path'
import { expect, test } from 'vitest'

/* Biome's noImportCycles keeps the files free of cycles. These keep the folders in their places. */

/** A folder imports only from those before it. The files at the top of `src` count as `.`. */
const LAYERS =
  'support http model diagnostics options invalidation stores tracking node core adapters pages warm audit internals.ts sources shadow . tools'.split(
    ' ',
  )

/** These entry points are given a whole cache, as those at the top are. */
const isAtTop = (file) =>
  (!file.includes('/') && file !== 'internals.ts') || /^adapters\/(fastify|hono)\/index\.ts$/.test(file)
/** These watch a running cache. The rest of `diagnostics` is what every layer reports to. */
const WATCHERS = ['diagnostics/checks.ts', 'diagnostics/debug.ts']
const layerOf = (file) => LAYERS.indexOf(isAtTop(file) || WATCHERS.includes(file) ? '.' : file.split('/')[0])
const sources = readdirSync('src', { recursive: true })
  .filter((file) => file.endsWith('.ts'))
  .map((file) => file.replaceAll(path.sep, '/'))

/** Static, dynamic and type imports alike. */
function upwardImports(file, source) {
  return [...source.matchAll(/(?:from |import\(|import )'(\.[^']*)'/g)]
    .map(([, target]) => path.posix.join(path.posix.dirname(file), target))
    .filter((target) => layerOf(target) > layerOf(file))
    .map((target) => `${file} imports ${target}`)
}

test('every folder has its place, and imports only from those before it, types included', () => {
  expect(sources.filter((file) => layerOf(file) < 0)).toEqual([])
  expect(sources.flatMap((file) => upwardImports(file, readFileSync(`src/${file}`, 'utf8')))).toEqual([])
})

test.each(["import type { Core } from '../core/core.ts'", "await import('../index.ts')"])(
  'that check finds %s',
  (line) => {
    expect(upwardImports('model/page.ts', line)).toHaveLength(1)
  },
)

test('only node/ replaces the methods of a response', () => {
  const patches = /setMethod\((res|outputs|patchable)\b|\bres\.(write|end|writeHead|setHeader) = /
  const found = sources.filter((file) => patches.test(readFileSync(`src/${file}`, 'utf8')))
  expect(found).toEqual(['node/intercept.ts'])
})

test('the source has nothing that CommonJS lacks, or that collides with the usual banner of a bundle', () => {
  const unportable = /import\.meta|import \{[^}]*\bcreateRequire\b/
  expect(sources.filter((file) => unportable.test(readFileSync(`src/${file}`, 'utf8')))).toEqual([])
})

/** What loading these built files loads in turn: our files by their path in dist, and packages by name. */
function loadedBy(files) {
  const loaded = new Set(files)
  for (const file of loaded) {
    if (!file.endsWith('.js')) continue
    const source = readFileSync(path.join('dist', file), 'utf8')
    for (const [, target] of source.matchAll(/^(?:import|export) (?:[^;]* from )?['"](.*)['"];/gm)) {
      if (!target.startsWith('node:'))
        loaded.add(target.startsWith('.') ? path.posix.join(path.posix.dirname(file), target) : target)
    }
  }
  return [...loaded]
}

test('the root loads no store driver, source, tool, warming or adapter for Fastify or Hono, and only these packages', () => {
  const loaded = loadedBy(['index.js'])
  expect(
    loaded.filter((name) =>
      /^(adapters\/(fastify|hono)|stores\/(redis|disk|keyv)|sources\/\w+|tools)\/|^warm\/(?!popularity|rewarm)/.test(
        name,
      ),
    ),
  ).toEqual([])
  const packages = 'fresh lru-cache negotiator parse-duration range-parser zod'
  expect(loaded.filter((name) => !name.endsWith('.js')).sort()).toEqual(packages.split(' '))
})

test('the core loads no store, which it knows only by its interface', () => {
  const core = sources.filter((file) => file.startsWith('core/')).map((file) => file.replace(/ts$/, 'js'))
  expect(loadedBy(core).filter((name) => name.startsWith('stores/'))).toEqual([])
})

/** Words that belong to one source, and the folder that may use them. */
const SOURCE_WORDS = [
  { folder: 'sources/sql/', words: /sql(?!ite3\?)|postgres|mariadb|prisma/i },
  { folder: 'sources/mongodb/', words: /mongo/i },
  { folder: 'sources/http/', words: /trackHttp|pagekeep.http\b/ },
]
/** The table of known drivers, and the command that prints triggers. */
const MAY_NAME_SOURCES = ['model/known-sources.ts', 'tools/cli/program.ts']
/** Keyv has adapters for databases, which it uses as stores. */
const isExempt = (file) => MAY_NAME_SOURCES.includes(file) || file.startsWith('stores/keyv/')

function foreignWords(file, source) {
  return SOURCE_WORDS.filter(({ folder }) => !file.startsWith(folder) && !isExempt(file)).flatMap(({ words }) =>
    source.split('\n').flatMap((line) => (words.test(line) ? `${file}: ${line.trim()}` : [])),
  )
}

test('nothing outside a source’s folder names it, in code, comments or messages', () => {
  expect(sources.flatMap((file) => foreignWords(file, readFileSync(`src/${file}`, 'utf8')))).toEqual([])
})

test.each([
  ['core/handle.ts', "if (tag.startsWith('pagekeep-sql:')) return"],
  ['sources/host.ts', "import { tableTag } from './sql/tags.ts'"],
])('that check finds a source named in %s', (file, line) => {
  expect(foreignWords(file, line)).toHaveLength(1)
})
