import { describe, expect, test } from 'vitest'
import { sizedFrameworks } from '../../support/site.ts'
import { barrier } from '../../support/time.ts'
import { startAdmin } from './site.ts'

const linesOf = ({ text }) => text.trim().split('\n').map(JSON.parse)

describe.each(sizedFrameworks)('$name', (framework) => {
  test('streams its progress and then what it found', async () => {
    let price = 3
    const site = await startAdmin(framework, { routes: { '/tea': [() => `Tea: ${price}`], '/same': [() => 'same'] } })
    await site.visit('/tea', '/same')
    price = 4
    const lines = linesOf(await site.post('audit', { urls: ['/tea', '/same'] }))

    expect(lines).toMatchObject([
      { progress: { done: 1, total: 2 } },
      { progress: { done: 2, total: 2 } },
      { result: { audited: 2, drifts: [{ url: '/tea', kind: 'stale' }], skipped: [] } },
    ])
    expect(await site.visit('/tea', '/same')).toEqual(['miss', 'hit'])
  })

  test('takes the text of a list, and URLs as the page shows them', async () => {
    const site = await startAdmin(framework, { routes: { '/same': [() => 'same'] } })
    await site.visit('/same', '/same?q=a', '/same?q=b')
    const lines = linesOf(await site.post('audit', { urls: '/same\n/same?q=…' }))

    expect(lines.at(-1)).toEqual({ result: { audited: 3, drifts: [], skipped: [] } })
  })

  test('a refused request renders nothing', async () => {
    let renders = 0
    const site = await startAdmin(framework, { routes: { '/a': [() => `render ${++renders}`] } })
    await site.visit('/a')
    const urls = ['/a']
    for (const [body, headers, status] of [
      [{ urls }, { authorization: '' }, 401],
      [{ urls }, { 'sec-fetch-site': 'cross-site' }, 403],
      [{ urls }, { 'content-type': 'text/plain' }, 415],
      [{}, {}, 400],
      [{ urls: ['/a', 'b'] }, {}, 400],
      [{ urls, sitemap: '/sitemap.xml' }, {}, 400],
    ])
      expect((await site.post('audit', body, headers)).status).toBe(status)

    expect(renders).toBe(1)
  })

  test('runs one at a time', async () => {
    const gate = barrier()
    const slow = async ({ count }) => {
      if (count > 1) await gate.wait()
      return 'same'
    }
    const site = await startAdmin(framework, { routes: { '/slow': [slow] } })
    await site.visit('/slow')
    const first = site.post('audit', { urls: ['/slow'] })
    await gate.reached

    expect((await site.post('audit', { urls: ['/slow'] })).status).toBe(409)
    gate.open()
    expect(linesOf(await first).at(-1)).toMatchObject({ result: { audited: 1 } })
  })
})
