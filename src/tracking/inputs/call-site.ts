import { dirname } from 'node:path'
import { fileURLToPath } from 'node:url'
import { LRUCache } from 'lru-cache'
import { memoize } from '../../support/memoize.ts'
import { OWN_FILE, packageNameOf } from '../../support/modules.ts'
import { sitesOf, type Trace, trace } from '../../support/stack.ts'

/** The same for two traces only if the same calls led to both. Empty if that cannot be told. */
export function positionsOf(taken: Trace): string {
  return sitesOf(taken)
    .map((site) => `${site.getFileName()}:${site.getPosition()}`)
    .join()
}

/** In a bundle our own calls cannot be told from others, and then all count as ours. */
const OWN_FOLDER = dirname(dirname(OWN_FILE))

const isOuter = (file: string): boolean => /^(file:|\/|\w:)/.test(file) && !toPath(file).startsWith(OWN_FOLDER)

/** Their accessors, such as `req.get`, only pass a read on. */
const FRAMEWORK = /^(express|koa|delegates|cookies|hono|@hono\/node-server)\d?$/

/** False for code that is never the reader: ours, Node's and a framework's. */
function packageOf(file: string): string | false {
  const name = packageNameOf(file)
  return isOuter(file) && !FRAMEWORK.test(name) && name
}

const knownPackageOf = memoize(packageOf, new LRUCache({ max: 1000 }))

/** The package whose code is reading, or nothing for the app's own. */
export function readingPackage(): string {
  for (const site of sitesOf(trace(8, readingPackage))) {
    const name = knownPackageOf(site.getFileName() ?? '')
    if (typeof name === 'string') return name
  }
  return ''
}

/** The packages of the nearest calls that led here. */
export function callingPackages(): string[] {
  return sitesOf(trace(20, callingPackages)).map((site) => packageNameOf(site.getFileName() ?? ''))
}

/** The file and line to show the app's author. They come from the stack's text, to which source maps have been applied. */
export function readingLine(): string {
  for (const call of String(trace(30).stack).split('\n')) {
    const [, file = '', line] = /^\s*at (?:.*? \()?(.+):(\d+):\d+\)?$/.exec(call) ?? []
    if (packageOf(file) !== false) return `${toPath(file)}:${line}`
  }
  return 'a place that cannot be told'
}

function toPath(file: string): string {
  return file.startsWith('file://') ? fileURLToPath(file) : file
}
