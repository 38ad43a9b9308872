import { expect, test } from 'vitest'
import { frameworks } from '../../support/site.ts'
import { startAdmin } from './site.ts'

test('a clear counts only the pages that it reached, and names the lines that it skipped', async () => {
  const site = await startAdmin(frameworks[1])
  const clear = async (request) => JSON.parse((await site.post('clear', request)).text)
  await site.visit('/posts/1', '/posts/2', '/posts/3')

  expect(await clear({ tags: ['posts:1'], soft: true })).toEqual({ before: 3, cleared: 1 })
  expect(await clear({ tags: ['nothing'] })).toEqual({ before: 3, cleared: 0 })
  expect(await clear({ tags: ['posts:1'] })).toEqual({ before: 3, cleared: 1 })
  expect(await clear({ urls: 'about\n/posts/2' })).toEqual({
    before: 2,
    cleared: 1,
    notes: [expect.stringContaining("'about'")],
  })
})

/** Pages whose tags and URLs the admin page shows in other words. */
async function startWithRows() {
  const site = await startAdmin(frameworks[1])
  const row = (id) => `pagekeep-sql:posts:row:${id}`
  await site.cache.put('/one', 'page', { tags: [row(7)] })
  await site.cache.put('/two', 'page', { tags: [row(8), row(9), 'my tag'] })
  await site.cache.put(`/${'w'.repeat(300)}`, 'page', { tags: ['pagekeep-sql:users'] })
  await site.visit('/posts/1?q=a', '/posts/1?q=b', '/posts/1?page=2')
  return site
}

test.each([
  [{ tags: ['posts: row 7'] }, 1],
  [{ tags: ['posts: rows 8 and 9'] }, 1],
  [{ tags: ['users: any row', 'my tag'] }, 2],
  [{ tags: ['posts: row 1'] }, 0],
  [{ urls: '/posts/1?q=…' }, 2],
  [{ urls: 'http://other.test/posts/1?q=…' }, 0],
])('%j, as the page shows it, clears %i', async (request, cleared) => {
  const site = await startWithRows()

  expect(JSON.parse((await site.post('clear', request)).text)).toEqual({ before: 6, cleared })
})

test('whatever the lists show is found by a search', async () => {
  const site = await startWithRows()
  const search = async (list, text) => (await site.read(`${list}?${new URLSearchParams({ search: text })}`)).items
  for (const { url, shown } of await search('pages', ''))
    for (const text of [shown.url, ...shown.madeFrom])
      expect((await search('pages', text)).map((page) => page.url)).toContain(url)
  for (const item of await search('tags', '')) expect(await search('tags', item.shown ?? item.tag)).toContainEqual(item)

  expect(await search('pages', 'posts: row 9')).toMatchObject([{ url: '/two' }])
  expect(await search('pages', `${site.origin}/posts/1?q=…`)).toHaveLength(2)
  expect(await search('pages', '/posts/:id')).toHaveLength(3)
})
