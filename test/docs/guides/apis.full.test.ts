import { expect } from 'vitest'
import { startApi, startFront } from '../../sources/http/api.ts'
import { sizedFrameworks } from '../../support/site.ts'
import { runSample, startSample, testSamples } from '../samples.ts'

testSamples('docs/guides/apis.md', {
  async WEBHOOK_TOKEN(code) {
    let title
    const api = await startApi({
      'posts/hello': (_req, res) => res.writeHead(title ? 200 : 503).end(JSON.stringify({ title })),
    })
    const site = await startSample(code, { CMS_ORIGIN: api.origin, WEBHOOK_TOKEN: 'right' })
    const shown = async () => JSON.parse((await site.get('/posts/hello')).text).title
    const notify = async (token) =>
      (await site.request('/webhook', { method: 'POST', headers: { authorization: `Bearer ${token}` } })).status

    expect(await shown()).toBe('Please try again later')
    title = 'First'
    expect(await shown()).toBe('First')
    title = 'Second'
    expect([await notify('wrong'), await shown()]).toEqual([401, 'First'])
    expect([await notify('right'), await shown()]).toEqual([204, 'Second'])
  },

  async 'attributes.tags'(code) {
    const site = await startFront(sizedFrameworks[0], await startApi())
    for (const path of ['/a', '/b']) await site.get(path)

    await runSample(code, { cms: site.tracking, req: { body: { entity: { attributes: { tags: ['a'] } } } } })

    expect(await site.stored('/a', '/b')).toEqual([false, true])
  },
})
