import { execFileSync } from 'node:child_process'
import { afterAll, beforeAll, describe, expect, test } from 'vitest'
import { buildOf, commandOf, lacksHistory, releases, today } from './build.js'
import { startProcess } from './processes.ts'

const skip = lacksHistory()

const offeredBy = (release, rows) => rows.filter(({ needs }) => !needs || release.has.includes(needs))

const commands = [
  ...['clear', 'forget', 'tags', 'report', 'inspect', 'warm'].map((command) => ({ command })),
  { command: 'audit', needs: 'audit' },
  { command: 'triggers', needs: 'sql' },
]

describe.skipIf(skip).each(releases)('the command of $name', (release) => {
  const help = (root, command) =>
    execFileSync(process.execPath, [commandOf(root), command, '--help'], { encoding: 'utf8' })
  /** What a value is called in the help is no promise. */
  const unnamed = (text) => text.replace(/([<[])[\w-]+/g, '$1value')
  const flagsIn = (text) => text.match(/(?<=^ {2}(?:-\w, )?)--[\w-]+(?: [<[]\S+)?/gm).map(unnamed)
  const argumentsIn = (text) => /^Usage: pagekeep (\w+) \[options\](.*)/.exec(text).slice(1).map(unnamed)

  test.each(offeredBy(release, commands))('still has $command, with its flags', ({ command }) => {
    const [released, current] = [help(buildOf(release.name), command), help(today, command)]
    const [name, takes] = argumentsIn(released)

    expect(flagsIn(released)).toContain('--redis <value>')
    expect(flagsIn(current)).toEqual(expect.arrayContaining(flagsIn(released)))
    expect(argumentsIn(current)[0]).toBe(name)
    // An argument may become optional, and optional ones may be added.
    const [optional, offered] = [takes, argumentsIn(current)[1]].map((text) => text.replace(/<(.*?)>/g, '[$1]'))
    expect(offered.slice(0, optional.length)).toBe(optional)
    expect(argumentsIn(current)[1].split('<').length).toBeLessThanOrEqual(takes.split('<').length)
  })
})

/** Each field of a value with its type, such as `.items[].url string`. */
function fieldsOf(value, path = '') {
  if (Array.isArray(value)) return value.flatMap((item) => fieldsOf(item, `${path}[]`))
  if (value === null || typeof value !== 'object') return [`${path} ${typeof value}`]
  return Object.entries(value).flatMap(([key, item]) => fieldsOf(item, `${path}.${key}`))
}

const jsonFields = (text) =>
  text
    .trim()
    .split('\n')
    .flatMap((line) => fieldsOf(JSON.parse(line)))

const routes = [
  { path: '', read: (text) => text.match(/<title>/g) },
  { path: 'metrics', read: (text) => text.match(/^# TYPE .*/gm) },
  { path: 'api/report' },
  // The history is empty until its first interval has passed.
  { path: 'api/activity', read: (text) => jsonFields(text).filter((field) => !field.startsWith('.history')) },
  { path: 'api/pages?search=page&offset=0&limit=5' },
  { path: 'api/tags?search=posts&offset=0&limit=5' },
  { path: 'api/inspect?url=/page' },
  { path: 'api/explain?url=/page', needs: 'explain' },
  { path: 'api/audit', body: { urls: ['/page'] }, needs: 'audit' },
  { path: 'api/popular?limit=5' },
  { path: 'api/warm', body: { urls: ['/warmed'], concurrency: 1, limit: 1 } },
  { path: 'api/clear', body: { urls: ['/warmed'], tags: ['other'], soft: true } },
]

describe.skipIf(skip).each(releases)('the admin routes of $name', (release) => {
  const sites = []
  beforeAll(async () => {
    for (const name of [release.name, 'today']) {
      sites.push(await startProcess(name))
      await sites.at(-1).render('/page', { 'x-tags': 'posts' })
      await sites.at(-1).get('/page')
    }
  })
  afterAll(() => Promise.all(sites.map((site) => site.stop())))

  test("today's command inspects a page of the released app", () => {
    const words = [commandOf(today), 'inspect', '/page', '--admin', `http://127.0.0.1:${sites[0].port}/_cache`]
    const out = execFileSync(process.execPath, words, { encoding: 'utf8', env: { PAGEKEEP_TOKEN: 'secret' } })

    expect(out).toMatch(/^\/page is cached\.\n.*Tags +posts\n.*Expires +in .*, set by /s)
    expect(out).not.toMatch(/undefined|NaN/)
  })

  test.each(offeredBy(release, routes))(
    '/$path still answers, with all that it had',
    async ({ path, body, read = jsonFields }) => {
      const headers = { authorization: 'Bearer secret', 'content-type': 'application/json' }
      const options = { method: body ? 'POST' : 'GET', headers, body: JSON.stringify(body) }
      const [released, current] = await Promise.all(sites.map((site) => site.request(`/_cache/${path}`, options)))

      expect([released.status, current.status]).toEqual([200, 200])
      expect(current.headers['content-type']).toBe(released.headers['content-type'])
      expect(read(released.text).length).toBeGreaterThan(0)
      expect(read(current.text)).toEqual(expect.arrayContaining(read(released.text)))
    },
  )
})
