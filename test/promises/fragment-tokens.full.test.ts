import { describe, expect, test } from 'vitest'
import { cacheContext } from '../../src/index.ts'
import { barrier } from '../support/time.ts'
import { describeSetups } from './setups.ts'
import { csrf, goIdle, startVisit, tokenOf } from './visitors.ts'

/* Ann's request makes the fragment `form` of her CSRF token. Bob then asks for that fragment, and must get his own. */

const ways = {
  'cache.fragment()': ({ cache }, render) => cache.fragment('form', render),
  'cacheContext().fragment()': (_, render) => cacheContext().fragment('form', render),
  'cacheContext(req).fragment()': ({ req }, render) => cacheContext(req).fragment('form', render),
}
const ann = { 'x-name': 'ann' }
const visits = { 'a miss': ann, 'a bypass': { ...ann, cookie: 'session=ann' } }

describeSetups(({ wrap, start }) => {
  const formSite = (handler, options) =>
    start({
      options,
      above: [csrf()],
      routes: { '/': handler, '/form': ({ req }) => cacheContext().fragment('form', () => req.csrfToken()) },
    })

  async function expectNotKept(site) {
    expect((await site.get('/form', { 'x-name': 'bob' })).text).toBe(tokenOf('bob'))
    expect(site.events.error).toEqual([])
  }

  describe.each(Object.entries(ways))('%s does not keep a token', (_way, make) => {
    /** Makes the fragment when the gate opens. `made` is the promise of its text. */
    function lateForm() {
      const form = { gate: barrier() }
      form.begin = (parts) => {
        form.made = form.gate.wait().then(() => make(parts, () => parts.req.csrfToken()))
        return form.made
      }
      return form
    }

    test.each(Object.entries(visits))('after the visitor has left %s in an idle process', async (_name, headers) => {
      const form = lateForm()
      const site = await formSite(({ req }) => form.begin({ req, cache: site.cache }))
      const visit = startVisit(site, '/', { headers })
      await form.gate.reached
      await visit.leave()
      await goIdle()
      form.gate.open()
      expect(await form.made).toBe(tokenOf('ann'))
      await expectNotKept(site)
    })

    test.each([
      ['at once', () => {}],
      ['in an idle process', goIdle],
    ])('that it asks for after the response has ended, %s', async (_name, wait) => {
      const form = lateForm()
      const site = await formSite(({ req }) => form.begin({ req, cache: site.cache }) && 'page')
      expect((await site.get('/', ann)).text).toBe('page')
      await wait()
      form.gate.open()
      expect(await form.made).toBe(tokenOf('ann'))
      await expectNotKept(site)
    })

    describe.skipIf(wrap).each([
      ['that it asks for within a hole', (req) => () => req.csrfToken()],
      [
        'that a hole fetched before it began',
        (req) => {
          const token = req.csrfToken()
          return () => token
        },
      ],
    ])('%s', (_name, renderFor) => {
      async function holeSite() {
        async function form(request) {
          const req = request.req ?? request
          return req.csrfToken ? make({ req, cache: site.cache }, renderFor(req)) : 'no form'
        }
        const site = await formSite(() => cacheContext().hole('form'), { holes: { form } })
        return site
      }

      test('on a hit', async () => {
        const site = await holeSite()
        await expect.poll(() => site.get('/')).toMatchObject({ outcome: 'hit', text: 'no form' })
        for (const name of ['ann', 'cyd'])
          expect(await site.get('/', { 'x-name': name })).toMatchObject({ outcome: 'hit', text: tokenOf(name) })
        await expectNotKept(site)
      })

      test.each(Object.entries(visits))('on %s', async (_visit, headers) => {
        const site = await holeSite()
        expect((await site.get('/', headers)).text).toBe(tokenOf('ann'))
        await expectNotKept(site)
      })
    })
  })

  test.skipIf(wrap)('a hole on a hit does keep a fragment that holds no token', async () => {
    let renders = 0
    const menu = () => site.cache.fragment('menu', () => `menu ${++renders}`)
    const site = await formSite(() => cacheContext().hole('menu'), { holes: { menu } })
    await expect.poll(async () => (await site.get('/', ann)).outcome).toBe('hit')
    await site.cache.forgetFragment('menu')
    const first = await site.get('/', ann)
    expect(await site.get('/', { 'x-name': 'bob' })).toMatchObject({ outcome: 'hit', text: first.text })
  })
})
