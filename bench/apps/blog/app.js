import { join } from 'node:path'
import express from 'express'
import session from 'express-session'
import { marked } from 'marked'
import { PER_PAGE } from '../content.js'
import { hashPassword, isPassword } from '../passwords.js'
import { connect } from './models.js'

export function createApp({ url }, cache) {
  const { User, Post, Comment, Tag } = connect(url)
  const author = () => ({ model: User, as: 'author' })
  const newestFirst = () => [['createdAt', 'DESC']]
  const published = { status: 'published' }
  const signedIn = (req, res, next) => (req.session.user ? next() : res.sendStatus(401))

  const app = express()
  app.set('views', join(import.meta.dirname, 'views'))
  app.set('view engine', 'ejs')
  app.locals.markdown = marked.parse
  app.use(express.urlencoded({ extended: false }))
  app.use(session({ secret: 'benchmark', resave: false, saveUninitialized: false }))
  app.use(cache)
  app.use((req, res, next) => {
    res.locals.user = req.session.user
    next()
  })

  app.get('/', async (req, res) => {
    const page = Number(req.query.page ?? 1)
    const { rows, count } = await Post.findAndCountAll({
      where: published,
      include: [author(), Tag],
      order: newestFirst(),
      limit: PER_PAGE,
      offset: (page - 1) * PER_PAGE,
      distinct: true,
    })
    const tags = await Tag.findAll({ order: ['name'] })
    res.render('home', { posts: rows, tags, page, pages: Math.ceil(count / PER_PAGE) })
  })

  app.get('/posts/:slug', async (req, res) => {
    const post = await Post.findOne({ where: { slug: req.params.slug, ...published }, include: [author(), Tag] })
    if (!post) return res.sendStatus(404)
    const [comments, favorites] = await Promise.all([
      Comment.findAll({ where: { postId: post.id }, include: [author()], order: ['createdAt'] }),
      post.countFans(),
    ])
    res.render('post', { post, comments, favorites })
  })

  app.get('/posts/:id/comments', async (req, res) => {
    const post = await Post.findByPk(req.params.id, {
      include: [{ model: Comment, include: [author()] }],
      order: [[Comment, 'createdAt', 'ASC']],
    })
    if (post?.status !== 'published') return res.sendStatus(404)
    res.render('discussion', { post })
  })

  app.get('/authors/:username', async (req, res) => {
    const profile = await User.findOne({ where: { username: req.params.username } })
    if (!profile) return res.sendStatus(404)
    const posts = await profile.getPosts({
      where: published,
      include: [author(), Tag],
      order: newestFirst(),
      limit: PER_PAGE,
    })
    res.render('profile', { profile, posts, followers: await profile.countFollowers() })
  })

  app.get('/tags/:name', async (req, res) => {
    const tag = await Tag.findOne({ where: { name: req.params.name } })
    if (!tag) return res.sendStatus(404)
    const posts = await tag.getPosts({ where: published, include: [author()], order: newestFirst(), limit: PER_PAGE })
    res.render('tag', { tag, posts })
  })

  app.post('/signup', async (req, res) => {
    const { username, email, password } = req.body
    const user = await User.create({ username, email, passwordHash: hashPassword(password) })
    req.session.user = { id: user.id, username }
    res.redirect('/')
  })

  app.post('/login', async (req, res) => {
    const user = await User.findOne({ where: { email: req.body.email } })
    if (!user || !isPassword(req.body.password, user.passwordHash)) return res.sendStatus(401)
    await user.update({ lastLoginAt: new Date() })
    req.session.user = { id: user.id, username: user.username }
    res.redirect('/')
  })

  app.post('/settings', signedIn, async (req, res) => {
    const user = await User.findByPk(req.session.user.id)
    await user.update({ bio: req.body.bio })
    res.redirect(`/authors/${user.username}`)
  })

  app.post('/posts', signedIn, async (req, res) => {
    const { slug, title, summary, body, status } = req.body
    const post = await Post.create({ slug, title, summary, body, status, userId: req.session.user.id })
    await post.setTags(await Tag.findAll({ where: { name: req.body.tag } }))
    res.redirect(`/posts/${slug}`)
  })

  app.post('/posts/:id', signedIn, async (req, res) => {
    const post = await Post.findByPk(req.params.id)
    if (post?.userId !== req.session.user.id) return res.sendStatus(403)
    const { title, summary, body, status } = req.body
    await post.update({ title, summary, body, status })
    res.redirect(`/posts/${post.slug}`)
  })

  app.post('/posts/:id/comments', signedIn, async (req, res) => {
    const post = await Post.findByPk(req.params.id)
    await post.createComment({ body: req.body.body, userId: req.session.user.id })
    res.redirect(`/posts/${post.slug}`)
  })

  app.post('/comments/:id/delete', signedIn, async (req, res) => {
    const comment = await Comment.findByPk(req.params.id)
    if (comment?.userId !== req.session.user.id) return res.sendStatus(403)
    await comment.destroy()
    res.redirect(`/posts/${comment.postId}/comments`)
  })

  app.post('/posts/:id/favorite', signedIn, async (req, res) => {
    const post = await Post.findByPk(req.params.id)
    if (req.body.undo) await post.removeFan(req.session.user.id)
    else await post.addFan(req.session.user.id)
    res.redirect(`/posts/${post.slug}`)
  })

  app.post('/authors/:username/follow', signedIn, async (req, res) => {
    const profile = await User.findOne({ where: { username: req.params.username } })
    if (req.body.undo) await profile.removeFollower(req.session.user.id)
    else await profile.addFollower(req.session.user.id)
    res.redirect(`/authors/${profile.username}`)
  })

  return app
}
