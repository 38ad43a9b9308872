/* The entries that the committed format fixtures hold. */

const baseKey = 'https://example.com\n/caf%C3%A9/menu?day=1\n["GET",null,"build-7","de","42",{"theme":"dark"}]'
const member = '\n{"accept-language":"de"}'

export const page = {
  kind: 'page',
  key: baseKey + member,
  baseKey,
  identity: {
    origin: 'https://example.com',
    method: 'GET',
    path: '/caf%C3%A9/menu',
    query: 'day=1',
    version: 'build-7',
    suffix: 'de',
    user: '42',
    cookies: { theme: 'dark' },
  },
  vary: { 'accept-language': 'de' },
  status: 200,
  statusMessage: 'Fine',
  tags: ['menus:1', 'café'],
  files: [
    { path: 'content/menu.md', mtime: 1893456000000.5, size: 12, hash: 'a'.repeat(32) },
    { path: 'routes/menu.js', mtime: 0, size: 0, hash: 'b'.repeat(32), code: true },
  ],
  stamp: { epoch: 'epoch-1', revision: 9 },
  lifetime: {
    cachedAt: 1893456000000,
    initialAge: 0,
    staleAt: 1893456060000,
    revalidateUntil: 1893456060000,
    errorUntil: 1893456060000,
    deleteAt: 1893456060000,
    mustRevalidate: false,
    cause: 'route',
  },
  bytes: 3000,
  headers: [
    ['Content-Type', 'text/html; charset=utf-8'],
    ['Link', ['</a.css>; rel=preload'], true],
  ],
  removedHeaders: ['x-powered-by'],
  body: Buffer.from('<h1>Café</h1>'),
  etag: '"v1"',
  encodings: { br: Buffer.from('brotli bytes'), gzip: Buffer.from('gzip') },
  compression: 'done',
  place: 'mount',
  fragments: ['sidebar'],
  dynamic: {
    slots: [
      [4, { hole: 'greeting', args: '[1]' }],
      [9, { secret: 'csrf', index: 0, inUrl: false }],
    ],
    isRewritten: false,
    type: 'text/html',
  },
  form: 'text',
  audience: 'anonymous',
}

export const index = {
  kind: 'index',
  key: baseKey,
  fields: ['accept-language'],
  members: [member],
  deleteAt: 1893456060000,
  bytes: 500,
}
