import { randomUUID } from 'node:crypto'
import { expect, test } from 'vitest'
import { sizedFrameworks } from '../support/site.ts'
import { auditedSite, byDevice } from './sites.ts'

const [express] = sizedFrameworks
/** The stored render is from another year. */
const timeOf = (count) => new Date(count === 1 ? Date.UTC(2029, 10, 9, 8) : Date.UTC(2030, 0, 1, 15, 0, count))

test.for([
  ['an ISO time before it', (price, count) => `<p>${timeOf(count).toISOString()}</p><p>Tea: ${price}</p>`],
  ['an HTTP date after it', (price, count) => `Tea: ${price} at ${timeOf(count).toUTCString()}`],
  ['a local time', (price, count) => `${timeOf(count).toDateString()} 8:00:${10 + count} PM Tea: ${price}`],
  [
    'values on both sides',
    (price, count) => JSON.stringify({ id: randomUUID(), text: `Tea: ${price}`, at: +timeOf(count) }),
  ],
  ['text of any length', (price, count) => `<p>Tea: ${price}</p><p>${'word '.repeat(count % 3)}</p>`],
])('a page with %s is volatile, and stale once its price changes', async ([, render]) => {
  let price = 3
  const site = await auditedSite(express, { routes: { '/': ({ count }) => render(price, count) } })
  await site.get('/')
  expect((await site.cache.audit('/')).drifts).toMatchObject([{ kind: 'volatile' }])
  expect(await site.cache.has('/')).toBe(true)

  price = 4

  const excerpt = expect.stringMatching(/^-.*Tea: 3.*\n\+.*Tea: 4/)
  expect((await site.cache.audit('/')).drifts).toMatchObject([{ kind: 'stale', excerpt }])
  expect(await site.cache.has('/')).toBe(false)
})

test('a page that varies, and differs only for another visitor, is not stale', async () => {
  const routes = { '/': ({ locals, count }) => `<p>${locals.choice}</p><p>${count}</p>` }
  const site = await auditedSite(express, { ...byDevice(express), routes, options: { audit: 1 } })
  await site.get('/')
  await site.get('/', { 'x-device': 'phone' })
  expect(await site.settled()).toMatchObject([{ kind: 'volatile' }])
})
