import express, { type Request, type Response } from 'express'
import { Cached, cacheContext, cacheRoute, doNotCache, NotCached, responseCache } from 'pagekeep'
import { exactly } from './exactly.js'

const app = express()
const router = express.Router()

app.use(responseCache())
app.use('/blog', responseCache(), router)
app.use(responseCache<Request>({ suffix: (req) => req.hostname }))
app.use(responseCache({ suffix: (req: Request) => req.hostname }))
router.use(responseCache(), cacheRoute({ ttl: '5m' }))
router.use('/account', doNotCache())
// @ts-expect-error: Express's request has no such member
app.use(responseCache<Request>({ suffix: (req) => req.state }))

app.use(responseCache(), (req, res, next) => {
  exactly<string>()(req.hostname)
  exactly<number>()(res.statusCode)
  next()
})

app.get('/posts/:id', cacheRoute({ ttl: '5m', tags: ['posts'] }), (req, res) => {
  exactly<string>()(req.params.id)
  // @ts-expect-error: the path has no such parameter
  res.send(req.params.slug)
  cacheContext(req).tag(`posts:${req.params.id}`)
})

app.get('/orders/:id', doNotCache(), (req, res) => {
  exactly<string>()(req.params.id)
  // @ts-expect-error: the path has no such parameter
  res.send(req.params.slug)
})

router.get('/tags/:tag', responseCache(), cacheRoute<Request>({ tags: (req) => [req.path] }), (req, res) => {
  exactly<string>()(req.params.tag)
  // @ts-expect-error: the path has no such parameter
  res.send(req.params.slug)
})

class Posts {
  @Cached({ ttl: '5m', tags: ['posts'] })
  list(_req: Request, res: Response): void {
    res.send('posts')
  }

  @Cached<Request>({ tags: (req) => [`posts:${req.params.id}`] })
  async show(req: Request, res: Response): Promise<void> {
    res.send(req.params.id)
  }

  @NotCached()
  drafts(_req: Request, res: Response): void {
    res.send('drafts')
  }

  // @ts-expect-error: only methods can be decorated
  @Cached({ ttl: '5m' })
  title = 'Posts'
}

const posts = new Posts()
exactly<(req: Request, res: Response) => Promise<void>>()(posts.show)
app.get('/posts', posts.list.bind(posts))
