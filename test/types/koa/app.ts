import Router, { type RouterContext } from '@koa/router'
import Koa, { type Context } from 'koa'
import { Cached, cacheContext, cacheRoute, doNotCache, NotCached, responseCache } from 'pagekeep'
import { exactly } from './exactly.js'

interface State {
  locale: 'en' | 'fr'
}

const app = new Koa()
const router = new Router<State>()

app.use(responseCache())
app.use(responseCache<Context>({ suffix: (ctx) => ctx.hostname }))
app.use(responseCache({ suffix: (ctx: Context) => ctx.hostname }))
app.use(cacheRoute({ ttl: '5m' }))
router.use(responseCache(), cacheRoute({ ttl: '5m' }))
router.use('/account', doNotCache())
// @ts-expect-error: a suffix is text, and the query is an object
app.use(responseCache<Context>({ suffix: (ctx) => ctx.query }))

new Koa<State>().use(responseCache()).use((ctx) => {
  exactly<State['locale']>()(ctx.state.locale)
  exactly<string>()(ctx.hostname)
})

router.get('/posts/:id', cacheRoute({ ttl: '5m', tags: ['posts'] }), (ctx) => {
  exactly<string>()(ctx.params.id)
  exactly<State['locale']>()(ctx.state.locale)
  cacheContext(ctx).tag(`posts:${ctx.params.id}`)
})

router.get('/orders/:id', doNotCache(), async (ctx, next) => {
  exactly<string>()(ctx.params.id)
  exactly<State['locale']>()(ctx.state.locale)
  await next()
})

router.get('/tags/:tag', responseCache(), cacheRoute<RouterContext>({ tags: (ctx) => [ctx.params.tag] }), (ctx) => {
  exactly<string>()(ctx.params.tag)
  exactly<string>()(ctx.hostname)
})

class Posts {
  @Cached({ ttl: '5m', tags: ['posts'] })
  list(ctx: Context): void {
    ctx.body = 'posts'
  }

  @Cached<RouterContext>({ tags: (ctx) => [`posts:${ctx.params.id}`] })
  async show(ctx: RouterContext): Promise<void> {
    ctx.body = ctx.params.id
  }

  @NotCached()
  drafts(ctx: Context): void {
    ctx.body = 'drafts'
  }

  // @ts-expect-error: only methods can be decorated
  @Cached({ ttl: '5m' })
  title = 'Posts'
}

const posts = new Posts()
exactly<(ctx: RouterContext) => Promise<void>>()(posts.show)
router.get('/posts', posts.list.bind(posts))
app.use(router.routes())
