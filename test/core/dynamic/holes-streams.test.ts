import { randomBytes } from 'node:crypto'
import { Readable } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import { setImmediate as turn } from 'node:timers/promises'
import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { fillingStream } from '../../../src/core/dynamic/transforms.ts'
import { cacheContext } from '../../../src/index.ts'
import { Marked } from '../../../src/tracking/markers.ts'
import { read } from '../../support/http.ts'
import { frameworks } from '../../support/site.ts'
import { isFull, sized } from '../../support/size.ts'
import { barrier } from '../../support/time.ts'
import {
  as,
  compressor,
  expectPersonal,
  greeting,
  hole,
  holeSite,
  missAndHit,
  streaming,
  textsOf,
} from './holes-site.ts'

/** Text, the start of a marker followed by a letter, or null for a hole. */
const parts = fc.array(fc.oneof(fc.constant(null), fc.constantFrom('9', '99', 'é', '<p>'), fc.nat(40)), {
  maxLength: 8,
})
const sizes = fc.array(fc.integer({ min: 1, max: 50 }), { minLength: 1, maxLength: 5 })
const sample = new Marked().mark({})
const write = (list, fill) =>
  list.map((part) => (typeof part === 'number' ? `${sample.slice(0, part)}x` : (part ?? fill()))).join('')

function cut(text, lengths) {
  const chunks = []
  for (let rest = Buffer.from(text); rest.length > 0; rest = rest.subarray(chunks.at(-1).length))
    chunks.push(rest.subarray(0, lengths[chunks.length % lengths.length]))
  return chunks
}

async function* slowly(chunks) {
  for (const chunk of chunks) yield await turn(chunk)
}

test('the filter finds every marker, wherever chunks cut it', async () => {
  const property = fc.asyncProperty(parts, sizes, async (list, lengths) => {
    const marked = new Marked()
    const fill = (chunk) => Buffer.concat(marked.split(chunk, true).map((piece) => piece.value ?? piece))
    const filter = fillingStream(fill, undefined)
    for (const chunk of cut(
      write(list, () => marked.mark({ value: Buffer.from('Ann') })),
      lengths,
    ))
      filter.write(chunk)

    expect(String(await buffer(filter.end()))).toBe(write(list, () => 'Ann'))
  })
  await fc.assert(property, { seed: 6, numRuns: sized(200, 1000) })
})

describe.each(frameworks)('$name', (framework) => {
  describe.each(['nowhere', 'above', 'below'])('with compression %s', (place) => {
    const gzip = { 'accept-encoding': 'gzip' }
    function start(chunksFor, options) {
      const layers = { above: [], below: [], [place]: [compressor(framework)] }
      if (chunksFor) layers.below.push(streaming(framework, chunksFor))
      return holeSite(framework, greeting, { options, ...layers })
    }

    test.each(['gzip', 'br', 'deflate'])('a whole body is filled for a client that accepts %s', async (encoding) => {
      const site = await start()
      const responses = await missAndHit(site, { 'accept-encoding': encoding })

      expect(textsOf(responses)).toEqual(['é Ann 1', 'é Bob 1'])
      // A hit does not pass through middleware below the cache.
      const encodings = { nowhere: [undefined, undefined], above: [encoding, encoding], below: [encoding, undefined] }
      expect(responses.map(({ headers }) => headers['content-encoding'])).toEqual(encodings[place])
      expect((await site.get('/', as('Cy'))).text).toMatch(/^é Cy \d$/)
    })

    test('markers are filled wherever chunks cut them', async () => {
      let chunksFor
      const site = await start(() => slowly(chunksFor()))
      const property = fc.asyncProperty(parts, sizes, async (list, lengths) => {
        chunksFor = () => cut(write([...list, null], hole), lengths)
        await site.cache.clear()
        const responses = await missAndHit(site, gzip)

        expect(textsOf(responses)).toEqual(['Ann', 'Bob'].map((name) => write([...list, null], () => name)))
        responses.forEach(expectPersonal)
      })
      await fc.assert(property, { seed: 6, numRuns: sized(4, 10) })
    })

    // It takes 13 MB to outgrow the socket's buffers, and that much is slow to compress.
    test.runIf(isFull || place === 'nowhere').each(['the visitor', 'a hole'])(
      'a large stream waits for %s, then arrives whole',
      async (slow) => {
        const [block, blocks] = [randomBytes(48 * 1024).toString('base64'), 200]
        const gate = barrier()
        let written = 0
        let source
        let socket
        function* chunks(marker) {
          yield marker
          for (; written < blocks; written++) yield block
          yield marker
        }
        const holes = { who: { render: () => gate.wait().then(() => 'Ann'), timeout: '1m' } }
        const page = (_request, res) => {
          socket = res.socket
          source = Readable.from(chunks(hole()), { objectMode: false })
          return source
        }
        const site = await start(page, { holes, maxBodySize: '1mb' })
        const opened = site.open('/', { headers: gzip })
        await gate.reached
        if (slow === 'the visitor') gate.open()

        await expect.poll(() => source.isPaused() && (slow === 'a hole' || socket.writableNeedDrain)).toBe(true)
        expect(written).toBeLessThan(blocks)
        gate.open()
        expect((await read(await opened)).text === `Ann${block.repeat(blocks)}Ann`).toBe(true)
      },
    )
  })

  test.each([
    ['private', 'ab Ann', 0],
    ['public, max-age=60', 'ab ', 1],
  ])('after a head that says %s, a late hole gives %j', async (control, text, errors) => {
    const gate = barrier()
    async function* chunks(request) {
      yield 'ab '
      await gate.wait()
      yield cacheContext(request).hole('who')
    }
    const page = streaming(framework, (request, res) => res.setHeader('cache-control', control) && chunks(request))
    const site = await holeSite(framework, greeting, { below: [page] })
    const response = await site.open('/', { headers: as('Ann') })
    gate.open()

    expect((await read(response)).text).toBe(text)
    expect([site.events.error.length, site.events.store.length]).toEqual([errors, 0])
  })

  test('a writer that fills the response in a loop is told to wait', async () => {
    let written = 0
    const page = (request) => {
      const { res } = request
      if (framework.family === 'koa') request.respond = false
      res.writeHead(200, { 'content-type': 'text/html' }).write(hole())
      while (written < 100 && res.write('x'.repeat(65_536))) written++
      res.end()
    }
    const site = await holeSite(framework, greeting, { below: [page] })

    expect((await site.get('/', as('Ann'))).text.slice(0, 4)).toBe('Annx')
    expect(written).toBeLessThan(100)
  })
})
