import { describe, expect, test } from 'vitest'
import { cacheContext } from '../../src/index.ts'
import { barrier } from '../support/time.ts'
import { describeSetups } from './setups.ts'

/* A fragment may be made of anything that its request has read, so it is as old as that request. */

const fragment = (...args) => cacheContext().fragment(...args)
const tagged = { tags: 'posts:7' }

/** Each shows the post, which `read()` gives. `made` counts the renders of the fragment. */
const shapes = {
  'a fragment': async ({ read, made }) => fragment('post', tagged, made(await read())),
  'cache.fragment()': async ({ read, made, cache }) => cache.fragment('post', tagged, made(await read())),
  'a fragment that tags itself': async ({ read, made }) => {
    const render = made(await read())
    return fragment('post', () => cacheContext().tag('posts:7') && render())
  },
  'a nested fragment': async ({ read, made }) => {
    const render = made(await read())
    return fragment('outer', () => fragment('post', tagged, render))
  },
  'a fragment within the one that read it': ({ read, made }) =>
    fragment('outer', async () => fragment('post', tagged, made(await read()))),
}

const requests = {
  'a miss': {},
  'a request with a cookie': { headers: { cookie: 'session=ann' } },
  'a POST': { method: 'POST' },
}

describeSetups(({ wrap, start }) => {
  async function postSite(shape, { inHole = false } = {}) {
    const post = { text: 'old text', renders: 0, gate: undefined }
    const show = () =>
      shape({
        cache: site.cache,
        async read() {
          const { text, gate } = post
          await gate?.wait()
          return text
        },
        made: (text) => () => ++post.renders && text,
      })
    const hole = { render: ({ headers }) => (headers['x-empty'] ? '' : show()), timeout: '1m' }
    const site = await start({
      options: inHole ? { holes: { post: hole } } : {},
      routes: { '/first': inHole ? () => cacheContext().hole('post') : show, '/later/:n': show },
    })

    /** Edits the post between the request's read and its fragment. */
    async function overtake(request, invalidate = () => site.other().invalidate('posts:7')) {
      const gate = barrier()
      post.gate = gate
      const answer = site.request('/first', request)
      await gate.reached
      Object.assign(post, { text: 'new text', gate: undefined })
      await invalidate()
      gate.open()
      const response = await answer
      expect(response.text).toBe('old text')

      expect((await site.get('/later/1')).text).toBe('new text')
      expect((await site.get('/first')).text).toBe('new text')
      // A cache that kept no fragment would have passed so far.
      const { renders } = post
      expect((await site.get('/later/2')).text).toBe('new text')
      expect(post.renders).toBe(renders)
      expect(site.events.error).toEqual([])
      return response
    }
    return { ...site, overtake }
  }

  describe.each(Object.entries(requests))('a post that is invalidated after %s has read it', (_name, request) => {
    test.each(Object.entries(shapes))('is not kept in %s', async (_shape, shape) => {
      await (await postSite(shape)).overtake(request)
    })

    test('is not kept by a process that has used the store before, and invalidates it itself', async () => {
      const site = await postSite(shapes['a fragment'])
      await site.cache.fragment('another', () => 'text')
      await site.overtake(request, () => site.cache.invalidate('posts:7'))
    })

    test('is not kept if the fragment was forgotten by its key', async () => {
      const site = await postSite(shapes['a fragment'])
      await site.overtake(request, () => site.other().forgetFragment('post'))
    })

    test.skipIf(wrap)('is not kept in a fragment that a hole makes', async () => {
      await (await postSite(shapes['cache.fragment()'], { inHole: true })).overtake(request)
    })
  })

  test.skipIf(wrap).each(['a fragment', 'cache.fragment()'])(
    'a post that is invalidated after a hole has read it on a hit is not kept in %s',
    async (shape) => {
      const site = await postSite(shapes[shape], { inHole: true })
      await expect.poll(async () => (await site.get('/first', { 'x-empty': '1' })).outcome).toBe('hit')
      expect((await site.overtake({})).outcome).toBe('hit')
    },
  )
})
