import { describe, expect, test } from 'vitest'
import { madeUpSource } from '../support/made-up-source.ts'
import { sizedFrameworks, startSite } from '../support/site.ts'
import { barrier } from '../support/time.ts'

describe.each(sizedFrameworks)('with POST in `methods`, on $name', (framework) => {
  async function start(handle) {
    const parseBody = (first, second, third) =>
      (first.req ?? first).toArray().then(() => {
        Object.assign(first.request ?? first, { body: { query: 'same' } })
        return (third ?? second)()
      })
    const routes = { '/': async (visit) => `answer ${await handle(source, visit)}` }
    const site = await startSite(framework, { options: { methods: ['GET', 'POST'] }, above: [parseBody], routes })
    const source = madeUpSource(site.cache, { ignore: ['log'] })
    return { ...site, post: () => site.request('/', { method: 'POST', body: 'same' }) }
  }

  test('an answer that only read is stored', async () => {
    const site = await start((source) => source.read('posts'))
    expect([(await site.post()).outcome, (await site.post()).outcome]).toEqual(['miss', 'hit'])
  })

  test.each(['posts', 'log'])('each request that writes to %s runs', async (table) => {
    const site = await start((source) => source.write(table))
    expect(await site.post()).toMatchObject({ text: 'answer 1', reason: 'mutation' })
    expect(await site.post()).toMatchObject({ text: 'answer 2', reason: 'mutation' })
    expect(site.events.skip[0].note).toBe(table)
  })

  test('a GET that writes is still stored', async () => {
    const site = await start((source) => source.write('log'))
    expect([(await site.get('/')).outcome, (await site.get('/')).outcome]).toEqual(['miss', 'hit'])
  })

  test('equal requests that arrive together each run, even before any has written', async () => {
    const all = barrier()
    const site = await start(async (_, { count }) => {
      if (count === 3) all.open()
      await all.wait()
      return count
    })
    const answers = await Promise.all([site.post(), site.post(), site.post()])
    expect(answers.map(({ text }) => text).sort()).toEqual(['answer 1', 'answer 2', 'answer 3'])
  }, 3000)

  test('a write that ends after the answer takes it out of the store', async () => {
    const gate = barrier()
    let written
    const site = await start((source, { count }) => {
      written = gate.wait().then(() => source.write('log'))
      return count
    })
    await site.post()
    gate.open()
    await written
    expect((await site.post()).text).toBe('answer 2')
  })
})
