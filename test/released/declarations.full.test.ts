import { execFileSync } from 'node:child_process'
import { cpSync, readdirSync } from 'node:fs'
import path from 'node:path'
import { describe, expect, test } from 'vitest'
import { tempFolder } from '../support/files.ts'
import { buildOf, entryPointsOf, lacksHistory, releases, today } from './build.js'
import { brokenDeclarations, errorsInReleasedPrograms } from './type-check.ts'

const skip = lacksHistory()

/** Each export of the entry points of `released` with its kind, such as `pagekeep/redis redisStore function`, as Node loads it from `root`. */
function exportsOf(released, root, load) {
  const script = `for (const entry of process.argv.slice(1))
    for (const [name, value] of Object.entries(await ${load}(entry))) console.log(entry, name, typeof value)`
  const entries = [...Object.keys(entryPointsOf(released)), ...(load === 'require' ? ['pagekeep/package.json'] : [])]
  const args = ['--eval', `(async () => { ${script} })()`, ...entries]
  return execFileSync(process.execPath, args, { cwd: root, encoding: 'utf8' }).trim().split('\n')
}

/** The edits below are spelled as this release's declarations are. */
const firstBuild = () => buildOf(releases[0].name)

/** A copy of the first release's declarations, with each `[text, replacement]` applied wherever the text is. */
async function edited(...edits) {
  const copy = await tempFolder()
  const filter = (file) => !file.endsWith('.js')
  for (const name of ['package.json', 'dist']) {
    cpSync(path.join(firstBuild(), name), copy.path(name), { recursive: true, filter })
  }
  const files = readdirSync(copy.root, { recursive: true }).filter((name) => /\.(ts|json)$/.test(name))
  for (const [text, replacement] of edits) {
    const holders = files.filter((name) => copy.read(name).includes(text))
    expect(holders, text).not.toEqual([])
    for (const name of holders) copy.writeNow(name, copy.read(name).replaceAll(text, replacement))
  }
  return copy.root
}

const adding = (opening, member) => [opening, `${opening} ${member};`]

const additions = [
  adding('interface CacheOptions<Request = AnyRequest> {', 'added?: boolean'),
  adding('cookies?: {', 'added?: boolean'),
  adding('interface CacheEvents {', 'added: { count: number }'),
  adding('interface RequestEvent {', 'added: string'),
  adding('interface InvalidationEvent {', 'added: string'),
  adding('interface PageEntry {', 'added: string'),
  adding('const reasons: {', "readonly added: readonly ['cause', 'cure']"),
  adding('interface ResponseCache extends Middleware, KeepsFragments {', 'added(): void; has(id: number): void'),
  adding('interface CacheContext extends KeepsFragments {', 'added(): this'),
  adding('interface StoreDriver {', 'added?(): void'),
  adding('interface LedgerChange {', 'added?: string'),
  ['tag(...tags: (string | readonly string[])[])', 'tag(...tags: (string | number | readonly (string | number)[])[])'],
  ['tags?: string | readonly string[]', 'tags?: string | number | readonly (string | number)[]'],
  ['tags?: readonly string[]', 'tags?: readonly (string | number)[]'],
  ['names: (string | readonly string[])[]', 'names: (string | number | readonly (string | number)[])[]'],
  ['forgetFragment(key: string)', 'forgetFragment(key: string, options?: { soft?: boolean })'],
  ['get(key: string)', 'get(key: string, signal: AbortSignal)'],
  ['"exports": {', '"exports": { "./added": { "types": "./dist/index.d.ts", "default": "./dist/index.js" },'],
]

const breaks = [
  ['a removed entry point', ['"./keyv"', '"./other"'], 'pagekeep/keyv'],
  ['a removed function', ['cacheBag, nextChange', 'cacheBag'], 'nextChange'],
  ['a removed type', [' TagCount, Variant', ' Variant'], 'TagCount'],
  ['a removed option', ['maxWait?:', 'other?:'], 'responseCache(0).maxWait'],
  ['a removed nested option', ['stripSetCookie?:', 'other?:'], 'CacheOptions.cookies.stripSetCookie'],
  ['a removed option of an unexported type', ['now?: DateInput', 'other?: DateInput'], 'nextChange(1).now'],
  ['a narrowed option', ['dir: string | URL', 'dir: string'], 'diskStore(0).dir'],
  ['an option that became required', ['maxPages?:', 'maxPages:'], 'StaticOptions.maxPages'],
  ['a narrowed parameter', ['has(url: string | URL', 'has(url: string'], 'ResponseCache.has(0)'],
  ['a new required parameter', ['stats()', 'stats(deep: boolean)'], 'ResponseCache.stats(count)'],
  ['a removed overload', ['forget(selector: ForgetSelector): Promise<void>;', ''], 'ResponseCache.forget'],
  ['a removed method', ['hasFragment(', 'other('], 'ResponseCache.hasFragment'],
  ['a removed event', ['clearFailed:', 'other:'], 'CacheEvents.clearFailed'],
  ['a widened result', ['hitRatio: number', 'hitRatio: number | null'], 'ResponseCache.stats().hitRatio'],
  ['a removed reason', ["readonly 'vary-star'", 'readonly other'], 'Reason'],
  ['a new duty for drivers', adding('interface StoreDriver {', 'added(): void'), 'createStore(0).added'],
  ['a wider argument for drivers', ['value: Buffer, ttl', 'value: Buffer | string, ttl'], 'StoreDriver.set(1)'],
]

describe.skipIf(skip).each(releases)('the declarations of $name', ({ name }) => {
  test.each(['import', 'require'])('every name of every entry point still loads by %s', (load) => {
    const released = exportsOf(buildOf(name), buildOf(name), load)
    const current = exportsOf(buildOf(name), today, load)

    expect(released).toContain('pagekeep/redis redisStore function')
    expect(released.filter((line) => !current.includes(line))).toEqual([])
  })

  test('what went in is still accepted, and what came out still has what it had', async () => {
    expect(await brokenDeclarations(buildOf(name), today)).toEqual([])
  })

  describe.each(['express', 'koa'])('the released programs for %s', (framework) => {
    test.each([
      ['standard decorators', []],
      ['experimental decorators', ['--experimentalDecorators', '--exactOptionalPropertyTypes']],
    ])('compile with %s', async (_name, flags) => {
      expect(await errorsInReleasedPrograms(buildOf(name), framework, flags)).toEqual([])
    })
  })
})

describe.skipIf(skip)('the comparison', () => {
  test('allows additions', async () => {
    expect(await brokenDeclarations(firstBuild(), await edited(...additions))).toEqual([])
  })

  test.each(breaks)('finds %s', async (_name, edit, where) => {
    expect(await brokenDeclarations(firstBuild(), await edited(edit))).toContainEqual(expect.stringContaining(where))
  })
})
