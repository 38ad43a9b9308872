import { readdirSync } from 'node:fs'
import { describe, expect, onTestFinished, test } from 'vitest'
import { tempFolder } from '../support/files.ts'
import { bothWays, lacksHistory, releases } from './build.js'
import { HOST, startProcess, stores } from './processes.ts'

const skip = lacksHistory()

const pages = [
  ['/page', { 'x-tags': 'posts posts:7' }],
  ['/page?b=2&a=1'],
  ['/page', { host: 'other.test' }],
  ['/page', { 'x-forwarded-proto': 'https' }],
  ['/page', { 'x-user': '7' }],
  ['/page', { 'x-device': 'phone' }],
  ['/page', { cookie: 'theme=dark' }],
  ['/caf%C3%A9'],
  ['/varied', { 'accept-language': 'en' }],
  ['/varied', { 'accept-language': 'fr' }],
  ['/bytes'],
  ['/moved'],
  ['/fragments/menu/1'],
]
const encodings = ['br', 'gzip', 'identity']

/** All of a response that does not depend on the time. */
function whole({ status, raw, outcome, headers: { age, date, 'cache-status': _, ...headers } }) {
  return { outcome, status, headers, body: raw.toString('latin1') }
}

async function start(...args) {
  const site = await startProcess(...args)
  onTestFinished(site.stop)
  return site
}

async function emptyBacking(row) {
  const { backing, stop } = await row.start()
  onTestFinished(stop)
  return backing
}

for (const row of stores) {
  // The second way is a deploy that is rolled back.
  describe.skipIf(skip || row.skip).each(bothWays(releases))(
    `${row.name}, written by %s and then opened by %s`,
    (first, second) => {
      test('has its pages, variants, encodings, holes, fragments, files and purges', async () => {
        const backing = await emptyBacking(row)
        const folder = await tempFolder({ 'data.txt': 'one' })
        const onFile = ['/on-file', { 'x-file': folder.path('data.txt') }]
        const writer = await start(first, backing)
        for (const page of [...pages, onFile, ['/long']]) await writer.render(...page)
        const holes = await writer.render('/holes', { 'x-name': 'A' })
        const fragment = await writer.ask('fragment', 'alone')
        await writer.cache('put', '/put', { status: 404, headers: { 'content-type': 'text/plain' }, body: 'By hand' })
        await writer.render('/purged', { 'x-tags': 'gone' })
        await writer.cache('clear', ['gone'])
        const compressed = encodings.map((name) => ['/long', { 'accept-encoding': name }])
        await expect.poll(async () => (await writer.get(...compressed[0])).headers['content-encoding']).toBe('br')
        const requests = [...pages, onFile, ...compressed, ['/put']]
        const hits = []
        for (const request of requests) hits.push(whole(await writer.get(...request)))
        const entries = await writer.ask('entries')
        expect(await writer.ask('errors')).toEqual([])
        await writer.cache('close')
        await writer.stop()

        const reader = await start(second, backing)

        const listed = await reader.ask('entries')
        expect(listed).toHaveLength(pages.length + 4)
        // A build may list further fields, and may count a page's bytes in its own way.
        const [old, current] = second === 'today' ? [entries, listed] : [listed, entries]
        for (const { bytes, ...entry } of old) expect(current).toContainEqual(expect.objectContaining(entry))
        for (const [at, request] of requests.entries()) {
          expect(whole(await reader.get(...request)), JSON.stringify(request)).toEqual({ ...hits[at], outcome: 'hit' })
        }
        expect(await reader.get('/holes', { 'x-name': 'B' })).toMatchObject({
          outcome: 'hit',
          text: holes.text.replace(`Hello A, from ${first}`, `Hello B, from ${second}`),
        })
        expect(await reader.ask('fragment', 'alone')).toBe(fragment)
        expect((await reader.render('/fragments/menu/2')).text).toMatch(new RegExp(`^${second} .*\\[${first} `))
        expect((await reader.get('/purged')).outcome).toBe('miss')
        await folder.write('data.txt', 'two')
        expect((await reader.get(...onFile)).outcome).toBe('miss')
        expect(await reader.ask('errors')).toEqual([])
      })

      test('keeps the static files by their records, and removes those that are purged', async () => {
        const backing = await emptyBacking(row)
        const folder = await tempFolder()
        const files = () => readdirSync(folder.path(`http/${HOST}`)).sort()
        const writer = await start(first, backing, { staticDir: folder.root })
        const kept = await writer.render('/kept')
        await writer.render('/purged', { 'x-tags': 'gone' })
        await writer.ask('sync')
        const written = files()
        expect(written).toEqual(expect.arrayContaining(['kept=.html', 'kept=.html.br', 'purged=.html']))
        await writer.stop()

        // A file whose record cannot be read would be removed at the start.
        const reader = await start(second, backing, { staticDir: folder.root })
        await reader.ask('sync')
        expect(files()).toEqual(written)

        await reader.cache('clear', ['gone'])
        expect(files()).toEqual(written.filter((name) => name.startsWith('kept')))
        expect(folder.read(`http/${HOST}/kept=.html`)).toBe(kept.text)
        expect(await reader.ask('errors')).toEqual([])
      })
    },
  )
}
