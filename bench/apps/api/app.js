import cookieSession from 'cookie-session'
import express from 'express'
import { PER_PAGE } from '../content.js'
import { hashPassword, isPassword } from '../passwords.js'
import { connect } from './schema.js'

export function createApp({ config }, cache) {
  const db = connect(config)
  const signedIn = (req, res, next) => (req.session.userId ? next() : res.sendStatus(401))
  const countOf = async (query) => (await query.count({ count: '*' }).first()).count
  const published = () => db('articles').join('users', 'users.id', 'articles.user_id').where('status', 'published')
  const articleColumns = ['articles.*', 'users.username', 'users.bio']

  async function present(articles, userId) {
    const ids = articles.map(({ id }) => id)
    const [tags, counts, own] = await Promise.all([
      db('tags')
        .join('article_tags', 'article_tags.tag_id', 'tags.id')
        .whereIn('article_id', ids)
        .select('article_id', 'name')
        .orderBy('name'),
      db('favorites').whereIn('article_id', ids).groupBy('article_id').select('article_id').count({ count: '*' }),
      userId ? db('favorites').whereIn('article_id', ids).where('user_id', userId).pluck('article_id') : [],
    ])
    return articles.map((article) => ({
      id: article.id,
      slug: article.slug,
      title: article.title,
      summary: article.summary,
      createdAt: article.created_at,
      updatedAt: article.updated_at,
      tagList: tags.filter((tag) => tag.article_id === article.id).map(({ name }) => name),
      favorited: own.includes(article.id),
      favoritesCount: counts.find((row) => row.article_id === article.id)?.count ?? 0,
      author: { username: article.username, bio: article.bio },
    }))
  }

  const app = express()
  app.use(express.json())
  app.use(cookieSession({ secret: 'benchmark' }))
  app.use(cache)

  app.get('/api/articles', async (req, res) => {
    const query = published()
    if (req.query.tag) {
      query
        .join('article_tags', 'article_tags.article_id', 'articles.id')
        .join('tags', 'tags.id', 'article_tags.tag_id')
        .where('tags.name', req.query.tag)
    }
    const offset = Number(req.query.offset ?? 0)
    const [rows, articlesCount] = await Promise.all([
      query.clone().select(articleColumns).orderBy('articles.id', 'desc').limit(PER_PAGE).offset(offset),
      countOf(query.clone()),
    ])
    res.json({ articles: await present(rows, req.session.userId), articlesCount })
  })

  app.get('/api/articles/:slug', async (req, res) => {
    const row = await published().where('slug', req.params.slug).first(articleColumns)
    if (!row) return res.sendStatus(404)
    const [article] = await present([row], req.session.userId)
    const commentsCount = await countOf(db('comments').where('article_id', row.id))
    res.json({ article: { ...article, body: row.body, commentsCount } })
  })

  app.get('/api/articles/:id/comments', async (req, res) => {
    const article = await db('articles').where({ id: req.params.id, status: 'published' }).first()
    if (!article) return res.sendStatus(404)
    const rows = await db('comments')
      .leftJoin('users as author', 'comments.user_id', 'author.id')
      .where('article_id', req.params.id)
      .select('comments.*', 'author.username', 'author.bio')
      .orderBy('comments.id')
    const comments = rows.map(({ id, body, created_at, username, bio }) => ({
      id,
      body,
      createdAt: created_at,
      author: { username, bio },
    }))
    res.json({ comments })
  })

  app.get('/api/profiles/:username', async (req, res) => {
    const user = await db('users').where('username', req.params.username).first()
    if (!user) return res.sendStatus(404)
    const followers = db('users').join('follows', (on) =>
      on.on('follows.follower_id', 'users.id').andOnVal('follows.followed_id', user.id),
    )
    const [followersCount, articlesCount] = await Promise.all([
      countOf(followers),
      countOf(db('articles').where({ user_id: user.id, status: 'published' })),
    ])
    res.json({ profile: { username: user.username, bio: user.bio, followersCount, articlesCount } })
  })

  app.post('/api/users', async (req, res) => {
    const { username, email, password } = req.body
    const [id] = await db('users').insert({ username, email, password_hash: hashPassword(password) })
    req.session.userId = id
    res.status(201).json({ user: { username, email } })
  })

  app.post('/api/users/login', async (req, res) => {
    const user = await db('users').where('email', req.body.email).first()
    if (!user || !isPassword(req.body.password, user.password_hash)) return res.sendStatus(401)
    await db('users').where('id', user.id).update({ last_login_at: db.fn.now() })
    req.session.userId = user.id
    res.json({ user: { username: user.username, email: user.email } })
  })

  app.put('/api/user', signedIn, async (req, res) => {
    await db('users').where('id', req.session.userId).update({ bio: req.body.bio, updated_at: db.fn.now() })
    res.sendStatus(204)
  })

  app.post('/api/articles', signedIn, async (req, res) => {
    const { slug, title, summary, body, status } = req.body
    await db.transaction(async (trx) => {
      const [id] = await trx('articles').insert({ slug, title, summary, body, status, user_id: req.session.userId })
      const tag = await trx('tags').where('name', req.body.tag).first()
      await trx('article_tags').insert({ article_id: id, tag_id: tag.id })
    })
    res.status(201).json({ article: { slug } })
  })

  app.put('/api/articles/:id', signedIn, async (req, res) => {
    const { title, summary, body, status } = req.body
    const changed = await db('articles')
      .where({ id: req.params.id, user_id: req.session.userId })
      .update({ title, summary, body, status, updated_at: db.fn.now() })
    res.sendStatus(changed ? 204 : 403)
  })

  app.post('/api/articles/:id/comments', signedIn, async (req, res) => {
    const [id] = await db('comments').insert({
      article_id: req.params.id,
      user_id: req.session.userId,
      body: req.body.body,
    })
    res.status(201).json({ comment: { id } })
  })

  app.delete('/api/comments/:id', signedIn, async (req, res) => {
    const deleted = await db('comments').where({ id: req.params.id, user_id: req.session.userId }).del()
    res.sendStatus(deleted ? 204 : 403)
  })

  const favorite = (req) => ({ user_id: req.session.userId, article_id: req.params.id })
  app.post('/api/articles/:id/favorite', signedIn, async (req, res) => {
    await db('favorites').insert(favorite(req))
    res.sendStatus(204)
  })
  app.delete('/api/articles/:id/favorite', signedIn, async (req, res) => {
    await db('favorites').where(favorite(req)).del()
    res.sendStatus(204)
  })

  async function follow(req) {
    const user = await db('users').where('username', req.params.username).first('id')
    return { follower_id: req.session.userId, followed_id: user.id }
  }
  app.post('/api/profiles/:username/follow', signedIn, async (req, res) => {
    await db('follows').insert(await follow(req))
    res.sendStatus(204)
  })
  app.delete('/api/profiles/:username/follow', signedIn, async (req, res) => {
    await db('follows')
      .where(await follow(req))
      .del()
    res.sendStatus(204)
  })

  return app
}
