import { gzipSync } from 'node:zlib'
import { describe, expect, test } from 'vitest'
import { sizedFrameworks, startSite } from '../../support/site.ts'

const errors = [{ message: 'The database is down' }]
const json = (value, type = 'application/json') => ({
  body: JSON.stringify(value, null, 1),
  headers: { 'content-type': type },
})

describe.for(sizedFrameworks)('$name', (framework) => {
  async function refusals(response) {
    const site = await startSite(framework, { routes: { '/': () => response } })
    for (let visit = 0; visit < 2; visit++) await site.get('/', { 'accept-encoding': 'gzip' })
    return [site.renders(), site.events.skip[0]?.reason]
  }

  test.for([
    ['errors alone', json({ errors })],
    ['errors after data', json({ data: { post: null }, errors, extensions: {} })],
    ['its own media type', json({ errors }, 'application/graphql-response+json; charset=utf-8')],
    ['a batch', json([{ data: {} }, { errors }])],
    [
      'gzip',
      {
        body: gzipSync(JSON.stringify({ errors })),
        headers: { 'content-type': 'application/json', 'content-encoding': 'gzip' },
      },
    ],
  ])('a failed GraphQL answer is not stored: %s', async ([, response]) => {
    expect(await refusals(response)).toEqual([2, 'graphql-errors'])
  })

  test.for([
    ['no errors', json({ data: {}, errors: [] })],
    ['a field of that name', json({ data: { errors } })],
    ['another API', json({ errors, total: 1 })],
    ['text', json({ errors }, 'text/plain')],
    ['broken JSON', { ...json({}), body: '{"errors":' }],
  ])('other answers are stored: %s', async ([, response]) => {
    expect(await refusals(response)).toEqual([1, undefined])
  })
})
