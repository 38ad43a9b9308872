import fc from 'fast-check'
import { step } from '../../support/native.ts'

const TEXT = '<p>Text that makes the page worth compressing: café.</p>'.repeat(30)
export const MODIFIED = 'Sat, 01 Jan 2028 00:00:00 GMT'

const oddHeaders = [
  ['X-Number', 7],
  ['X-Numbers', [1, 2]],
  ['X-None', []],
  ['X-Empty', ''],
  ['X-Null', null],
  ['X-Spaces', ' a\tb '],
  ['X-Date', new Date(0)],
  ['X-Bytes', Buffer.from('bytes')],
  ['X-Long', 'x'.repeat(5000)],
  ['X-Latin', 'café'],
  ['constructor', 'a'],
  ['Link', ['</a>; rel=preload', '</b>; rel=preload']],
  ['Content-Disposition', ['inline']],
  ['Content-Language', ['en', 'de']],
  ['Cache-Control', ['public', 'max-age="60", ,x="']],
  ['Expires', 0],
  ['Vary', ['', 'X-A,,']],
  ['ETag', '"v1"'],
  ['ETag', 12],
  ['Last-Modified', MODIFIED],
  ['Last-Modified', 'never'],
]

/** Each sends the status and headers in one of Node's ways. */
const heads = {
  implicit(res, status, headers) {
    res.statusCode = status
    for (const [name, value] of headers) res.setHeader(name, value)
  },
  flushed(res, status, headers) {
    // Some versions of Node flush the head as UTF-8, where a hit has Latin-1.
    heads.implicit(
      res,
      status,
      headers.filter(([name]) => name !== 'X-Latin'),
    )
    res.flushHeaders()
  },
  object: (res, status, headers) => res.writeHead(status, Object.fromEntries(headers)),
  list: (res, status, headers) => res.writeHead(status, headers.flat()),
  message: (res, status, headers) => res.writeHead(status, 'Quite So', Object.fromEntries(headers)),
  'status as text': (res, status, headers) => res.writeHead(String(status), undefined, Object.fromEntries(headers)),
  'after a message that Node refuses'(res, status, headers) {
    try {
      res.writeHead(status, 'two\nlines')
    } catch {
      res.statusMessage = ''
      heads.implicit(res, status, headers)
    }
  },
}

/** Each writes the body, and calls `last` just before it ends. No text goes first, where Node would send the head as UTF-8. */
const bodies = {
  whole(res, last) {
    last()
    res.end(Buffer.from(TEXT))
  },
  hex(res, last) {
    last()
    res.end(Buffer.from(TEXT).toString('hex'), 'hex', () => {})
  },
  pieces(res, last) {
    res.write(new TextEncoder().encode(TEXT))
    res.write('')
    res.write('é', 'latin1')
    last()
    res.end(() => {})
  },
  corked(res, last) {
    res.cork()
    res.write(Buffer.from(TEXT))
    res.uncork()
    setImmediate(() => {
      last()
      res.end('end')
    })
  },
  empty(res, last) {
    last()
    res.end()
  },
}

const informational = {
  none() {},
  100: (res) => res.writeContinue(),
  102: (res) => res.writeProcessing(),
  103: (res) => res.writeEarlyHints({ link: '</a.css>; rel=preload' }),
}

const oneOf = (table) => fc.constantFrom(...Object.keys(table))

/** Something that an app may do with a response, and the requests that come for it. */
export const anyCase = fc.record({
  status: fc.constantFrom(200, 200, 200, 200, 204, 301, 404, 500),
  headers: fc.uniqueArray(fc.constantFrom(...oddHeaders), { maxLength: 4, selector: ([name]) => name }),
  early: oneOf(informational),
  head: oneOf(heads),
  body: oneOf(bodies),
  framing: fc.constantFrom('auto', 'auto', 'auto', 'chunked', 'trailers', 'undeclared trailers', 'trailers above'),
  requests: fc.array(
    fc.record({
      method: fc.constantFrom('GET', 'GET', 'GET', 'HEAD'),
      headers: fc.constantFrom(
        {},
        {},
        { 'accept-encoding': 'gzip' },
        { 'if-none-match': '*' },
        { 'if-none-match': '"v1"' },
        { 'if-none-match': '"other' },
        { 'if-modified-since': MODIFIED },
      ),
    }),
    { minLength: 4, maxLength: 4 },
  ),
})

/** Node refuses to announce trailers where there can be no body. */
const hasBody = ({ status }, res) => status !== 204 && res.req.method !== 'HEAD'

/** What middleware above the cache does. */
function prepare(spec, res) {
  if (spec.framing !== 'trailers above' || !hasBody(spec, res)) return
  res.setHeader('Trailer', 'X-Sum')
  res.addTrailers({ 'X-Sum': 'above' })
}

function respond(spec, res) {
  const { status, framing } = spec
  const headers = [['Content-Type', 'text/html'], ...spec.headers]
  if (framing === 'trailers' && hasBody(spec, res)) headers.push(['Trailer', 'X-Sum'])
  if (['chunked', 'undeclared trailers'].includes(framing) && hasBody(spec, res))
    headers.push(['Transfer-Encoding', 'chunked'])
  informational[spec.early](res)
  heads[spec.head](res, status, headers)
  bodies[spec.body](res, () => framing.endsWith('trailers') && res.addTrailers({ 'X-Sum': 'own' }))
}

/** An app that answers `/n` as the nth case says. */
export function buildResponder(framework, cases, cache, wrap) {
  const specOf = (res) => cases[Number(res.req.url.slice(1))]
  const app = framework.create()
  app.use(step(framework, ({ res }) => prepare(specOf(res), res)))
  if (cache && !wrap) app.use(cache)
  app.use((first, second) => {
    const res = framework.family === 'koa' ? Object.assign(first, { respond: false }).res : second
    respond(specOf(res), res)
  })
  return cache && wrap ? cache.wrap(framework.listener(app)) : framework.listener(app)
}
