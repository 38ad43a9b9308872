import fc from 'fast-check'
import { expect, test } from 'vitest'
import { listen, read } from '../../support/http.ts'
import { sizedFrameworks, testCache } from '../../support/site.ts'
import { sized } from '../../support/size.ts'
import { anyCase, buildResponder, MODIFIED } from './responses.ts'

const CASES = sized(20, 100)
const SEED = 12

/** Framing, and what a cache adds. */
const OF_THE_DELIVERY = /^(date|age|cache-status|content-length|content-encoding|transfer-encoding|vary|etag)$/

async function ask(site, path, request) {
  const response = await site.open(path, request)
  const { status, statusMessage, headers, body, outcome } = await read(response)
  const own = Object.entries(headers).filter(([name]) => !OF_THE_DELIVERY.test(name))
  const answer = { status, statusMessage, headers: new Map(own), body: body.toString('latin1') }
  return { answer: { ...answer, trailers: { ...response.trailers } }, headers, outcome }
}

/** The app ignores conditions, which the cache may answer for it. */
function isNotModified({ headers }, plain) {
  const matches =
    ['*', plain.headers.etag].includes(headers['if-none-match'] ?? null) ||
    (headers['if-modified-since'] && plain.headers['last-modified'] === MODIFIED)
  return plain.answer.status === 200 && Boolean(matches)
}

const layouts = sizedFrameworks.flatMap((framework) => [false, true].map((wrap) => ({ ...framework, wrap })))

test.for(layouts.map((layout, at) => ({ ...layout, seed: SEED + at })))(
  'whatever an app does with a response, the visitor gets the same with the cache: $name, wrap: $wrap',
  async ({ wrap, seed, ...framework }) => {
    const cases = fc.sample(anyCase, { seed, numRuns: CASES })
    const { cache, events } = testCache()
    const cached = await listen(buildResponder(framework, cases, cache, wrap))
    const uncached = await listen(buildResponder(framework, cases))

    for (const [at, { requests, ...spec }] of cases.entries()) {
      for (const request of requests) {
        const context = `Seed ${seed}: ${JSON.stringify({ request, ...spec }).replace(/x{99,}/, 'x…')}`
        const plain = await ask(uncached, `/${at}`, request)
        const { answer, outcome } = await ask(cached, `/${at}`, request).catch((cause) => {
          throw new Error(context, { cause })
        })
        if (answer.status === 304) expect(isNotModified(request, plain), context).toBe(true)
        else expect(answer, `${context} (${outcome})`).toEqual(plain.answer)
      }
    }
    expect(events.error).toEqual([])
    expect(events.hit.length).toBeGreaterThan(CASES / 3)
    expect(events.skip.map(({ reason }) => reason)).toContain('trailers')
  },
)
