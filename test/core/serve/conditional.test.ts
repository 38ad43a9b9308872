import { describe, expect, it } from 'vitest'
import { koaVersions, sizedFrameworks, startSite } from '../../support/site.ts'

const BODY = '0123456789'
const [EARLIER, MODIFIED, LATER, NOW] = [2027, 2028, 2029, 2030].map((year) =>
  new Date(Date.UTC(year, 0)).toUTCString(),
)
const VALIDATORS = { ETag: '"v1"', 'Last-Modified': MODIFIED }
const passThrough = (...args) => args.at(-1)()
const setups = [
  ...sizedFrameworks.map((framework) => [framework.name, framework, []]),
  ...koaVersions.map((framework) => [`${framework.name} below middleware`, framework, [passThrough]]),
]

describe.each(setups)('%s', (_name, framework, above) => {
  const start = (route) => startSite(framework, { above, routes: { '/': route } })
  const sending = (headers = VALIDATORS, status = 200) => start(() => ({ status, headers, body: BODY }))
  async function stored(...args) {
    const site = await sending(...args)
    await site.get('/')
    return site
  }

  it('gives a page without an ETag one that follows its body', async () => {
    let body = 'old'
    const site = await start(() => body)
    site.app.disable?.('etag')
    const { etag } = (await site.get('/')).headers
    expect(etag).toMatch(/^"[^"]+"$/)
    const ask = () => site.get('/', { 'if-none-match': etag })
    expect(await ask()).toMatchObject({ status: 304, outcome: 'hit', headers: { etag } })
    body = 'new'
    await site.cache.clear()
    expect(await ask()).toMatchObject({ status: 200, text: 'new' })
  })

  it('answers an ETag of ours with a 304 on a miss', async () => {
    const site = await sending({})
    site.app.disable?.('etag')
    const { etag } = (await site.get('/')).headers
    await site.cache.clear()
    expect(await site.get('/', { 'if-none-match': etag })).toMatchObject({ status: 304, outcome: 'miss' })
  })

  it.each([
    [{ 'if-none-match': '"v1"' }, 304],
    [{ 'if-none-match': '"v0", W/"v1"' }, 304],
    [{ 'if-none-match': '*' }, 304],
    [{ 'if-none-match': '"v1"', 'cache-control': 'no-cache' }, 304],
    [{ 'if-none-match': '"v1"', 'if-modified-since': EARLIER }, 304],
    [{ 'if-none-match': '"v0"', 'if-modified-since': LATER }, 200],
    [{ 'if-modified-since': MODIFIED }, 304],
    [{ 'if-modified-since': EARLIER }, 200],
    [{ 'if-modified-since': 'yesterday' }, 200],
    [{ 'if-modified-since': '2029' }, 200],
    [{ 'if-modified-since': '2029-01-01T00:00:00Z' }, 200],
    [{ 'if-modified-since': 'Sat Jan  1 00:00:00 2028' }, 304],
    [{ 'if-none-match': '', 'if-modified-since': LATER }, 200],
  ])('answers %j with %d on a miss and a hit, and stores the whole page', async (headers, status) => {
    const site = await sending()
    const text = status === 200 ? BODY : ''
    for (const outcome of ['miss', 'hit']) {
      const response = await site.get('/', headers)
      expect(response).toMatchObject({ outcome, status, text, headers: { etag: '"v1"' } })
      expect('content-type' in response.headers).toBe(status === 200)
    }
    const whole = await site.get('/')
    expect(whole).toMatchObject({ outcome: 'hit', status: 200, text: BODY })
    expect(whole.headers['content-type']).toMatch('text/html')
  })

  it('applies neither conditions nor ranges to a stored redirect', async () => {
    const site = await stored({ ...VALIDATORS, Location: '/new' }, 301)
    const response = await site.get('/', { 'if-none-match': '"v1"', range: 'bytes=0-1' })
    expect(response).toMatchObject({ outcome: 'hit', status: 301, text: BODY })
  })

  it.each([
    [{ range: 'bytes=2-4' }, 206, '234', 'bytes 2-4/10'],
    [{ range: 'BYTES=7-' }, 206, '789', 'bytes 7-9/10'],
    [{ range: 'bytes=-2' }, 206, '89', 'bytes 8-9/10'],
    [{ range: 'bytes=8-99' }, 206, '89', 'bytes 8-9/10'],
    [{ range: 'bytes=10-' }, 416, '', 'bytes */10'],
    [{ range: 'bytes=-0' }, 416, '', 'bytes */10'],
    [{ range: 'bytes=-99' }, 200, BODY, undefined],
    [{ range: 'bytes=4-2' }, 200, BODY, undefined],
    [{ range: 'bytes=0-1,4-5' }, 200, BODY, undefined],
    [{ range: 'bytes=0-1', 'if-range': '"v1"' }, 206, '01', 'bytes 0-1/10'],
    [{ range: 'bytes=0-1', 'if-range': MODIFIED }, 206, '01', 'bytes 0-1/10'],
    [{ range: 'bytes=0-1', 'if-range': '"v0"' }, 200, BODY, undefined],
    [{ range: 'bytes=0-1', 'if-range': 'W/"v1"' }, 200, BODY, undefined],
    [{ range: 'bytes=0-1', 'if-range': LATER }, 200, BODY, undefined],
    [{ range: 'bytes=0-1', 'if-none-match': '"v1"' }, 304, '', undefined],
    [{ range: 'bytes=0-1', 'if-match': '"v0", "v1"', 'if-unmodified-since': EARLIER }, 206, '01', 'bytes 0-1/10'],
    [{ range: 'bytes=0-1', 'if-match': '*' }, 206, '01', 'bytes 0-1/10'],
    [{ range: 'bytes=0-1', 'if-match': '"v0"' }, 200, BODY, undefined],
    [{ range: 'bytes=0-1', 'if-match': 'W/"v1"' }, 200, BODY, undefined],
    [{ range: 'bytes=0-1', 'if-unmodified-since': MODIFIED }, 206, '01', 'bytes 0-1/10'],
    [{ range: 'bytes=0-1', 'if-unmodified-since': EARLIER }, 200, BODY, undefined],
  ])('answers %j with %d from the stored page', async (headers, status, text, contentRange) => {
    const response = await (await stored()).get('/', headers)
    expect(response).toMatchObject({ outcome: 'hit', status, text })
    expect(response.headers['content-range']).toBe(contentRange)
  })

  it.each([
    [{ ETag: 'W/"v1"' }, { headers: { range: 'bytes=0-1', 'if-range': 'W/"v1"' } }],
    [{ 'Accept-Ranges': 'none' }, { headers: { range: 'bytes=0-1' } }],
    [{}, { method: 'HEAD', headers: { range: 'bytes=0-1' } }],
    [{}, { headers: { range: 'bytes=0-1', 'if-range': '' } }],
    [{ 'Last-Modified': NOW }, { headers: { range: 'bytes=0-1', 'if-range': NOW } }],
  ])('serves no range of a page with %j to %j', async (headers, request) => {
    const response = await (await stored(headers)).request('/', request)
    expect(response).toMatchObject({ outcome: 'hit', status: 200, headers: { 'content-length': '10' } })
  })

  it('matches an ETag that holds a comma', async () => {
    const site = await stored({ ETag: '"a,b"' })
    expect((await site.get('/', { 'if-none-match': '"a,b"' })).status).toBe(304)
  })

  it("gives a 416 none of the page's lifetime, and a 206 no digest of the whole", async () => {
    const lifetime = { 'cache-control': 'max-age=60', 'cdn-cache-control': 'max-age=60' }
    const site = await stored({ ...lifetime, 'Content-Digest': 'sha-256=:AA==:' })
    const [refused, part] = [await site.get('/', { range: 'bytes=10-' }), await site.get('/', { range: 'bytes=0-1' })]
    expect(refused).toMatchObject({ status: 416, headers: { 'cache-control': 'no-store' } })
    expect(refused.headers).not.toHaveProperty('cdn-cache-control')
    expect(part).toMatchObject({ status: 206, headers: lifetime })
    expect(part.headers).not.toHaveProperty('content-digest')
  })

  it("leaves Range to the app on a miss, and does not store the app's 206", async () => {
    const part = { status: 206, headers: { 'Content-Range': 'bytes 0-1/10' }, body: '01' }
    const site = await start(({ req }) => (req.headers.range ? part : BODY))
    expect(await site.get('/', { range: 'bytes=0-1' })).toMatchObject({ status: 206, text: '01' })
    expect(await site.get('/')).toMatchObject({ outcome: 'miss', status: 200, text: BODY })
  })
})

describe.each(koaVersions)('$name, below middleware that changes', (framework) => {
  it.each([
    ['the text', () => BODY, (ctx, n) => Object.assign(ctx, { body: `${ctx.body} ${n}` }), (n) => `${BODY} ${n}`],
    ['JSON in place', () => ({ body: { n: 0 } }), (ctx, n) => Object.assign(ctx.body, { n }), (n) => `{"n":${n}}`],
    ['the status', () => BODY, (ctx) => Object.assign(ctx, { status: 202 }), () => BODY],
  ])('%s, there is no ETag, 304 or 206 of ours', async (_what, route, change, expected) => {
    let visits = 0
    const above = [(ctx, next) => next().then(() => change(ctx, ++visits))]
    const site = await startSite(framework, { above, routes: { '/': route } })
    const responses = [await site.get('/'), await site.get('/', { 'if-none-match': '*' })]
    responses.push(await site.get('/', { range: 'bytes=0-1' }))
    expect(responses.map(({ text, headers }) => [text, headers.etag])).toEqual(
      [1, 2, 3].map((n) => [expected(n), undefined]),
    )
    expect(site.renders()).toBe(1)
  })

  it('the body, a conditional miss gets the changed body', async () => {
    const above = [(ctx, next) => next().then(() => Object.assign(ctx, { body: `${ctx.body}!` }))]
    const site = await startSite(framework, { above, routes: { '/': () => ({ headers: VALIDATORS, body: BODY }) } })
    expect(await site.get('/', { 'if-none-match': '"v1"' })).toMatchObject({ status: 200, text: `${BODY}!` })
  })
})
