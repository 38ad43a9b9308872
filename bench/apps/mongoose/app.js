import { join } from 'node:path'
import express from 'express'
import session from 'express-session'
import { marked } from 'marked'
import { PER_PAGE } from '../content.js'
import { hashPassword, isPassword } from '../passwords.js'
import { connect } from './models.js'

export function createApp({ url }, cache) {
  const { User, Post, Comment, Tag, Favorite, Follow } = connect(url)
  const newest = (filter) =>
    Post.find({ ...filter, ...published })
      .sort('-createdAt')
      .limit(PER_PAGE)
      .populate('author')
  const commentsOn = (post) => Comment.find({ post }).sort('createdAt').populate('author')
  const published = { status: 'published' }
  const signedIn = (req, res, next) => (req.session.user ? next() : res.sendStatus(401))

  const app = express()
  app.set('views', join(import.meta.dirname, '../blog/views'))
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
    const [posts, count, tags] = await Promise.all([
      newest()
        .skip((page - 1) * PER_PAGE)
        .populate('tags'),
      Post.countDocuments(published),
      Tag.find().sort('name'),
    ])
    res.render('home', { posts, tags, page, pages: Math.ceil(count / PER_PAGE) })
  })

  app.get('/posts/:slug', async (req, res) => {
    const post = await Post.findOne({ slug: req.params.slug, ...published }).populate('author tags')
    if (!post) return res.sendStatus(404)
    const [comments, favorites] = await Promise.all([commentsOn(post.id), Favorite.countDocuments({ post: post.id })])
    res.render('post', { post, comments, favorites })
  })

  app.get('/posts/:id/comments', async (req, res) => {
    const post = await Post.findById(req.params.id)
    if (post?.status !== 'published') return res.sendStatus(404)
    res.render('discussion', { post: Object.assign(post, { comments: await commentsOn(post.id) }) })
  })

  app.get('/authors/:username', async (req, res) => {
    const profile = await User.findOne({ username: req.params.username })
    if (!profile) return res.sendStatus(404)
    const posts = await newest({ author: profile.id }).populate('tags')
    res.render('profile', { profile, posts, followers: await Follow.countDocuments({ followed: profile.id }) })
  })

  app.get('/tags/:name', async (req, res) => {
    const tag = await Tag.findOne({ name: req.params.name })
    if (!tag) return res.sendStatus(404)
    res.render('tag', { tag, posts: await newest({ tags: tag.id }).select('-tags') })
  })

  app.post('/signup', async (req, res) => {
    const { username, email, password } = req.body
    const user = await User.create({ username, email, passwordHash: hashPassword(password) })
    req.session.user = { id: user.id, username }
    res.redirect('/')
  })

  app.post('/login', async (req, res) => {
    const user = await User.findOne({ email: req.body.email })
    if (!user || !isPassword(req.body.password, user.passwordHash)) return res.sendStatus(401)
    await user.set({ lastLoginAt: new Date() }).save()
    req.session.user = { id: user.id, username: user.username }
    res.redirect('/')
  })

  app.post('/settings', signedIn, async (req, res) => {
    const user = await User.findById(req.session.user.id)
    await user.set({ bio: req.body.bio }).save()
    res.redirect(`/authors/${user.username}`)
  })

  app.post('/posts', signedIn, async (req, res) => {
    const { _id, slug, title, summary, body, status } = req.body
    const tags = await Tag.find({ name: req.body.tag })
    await Post.create({ _id, slug, title, summary, body, status, tags, author: req.session.user.id })
    res.redirect(`/posts/${slug}`)
  })

  app.post('/posts/:id', signedIn, async (req, res) => {
    const post = await Post.findById(req.params.id)
    if (!post?.author.equals(req.session.user.id)) return res.sendStatus(403)
    const { title, summary, body, status } = req.body
    await post.set({ title, summary, body, status }).save()
    res.redirect(`/posts/${post.slug}`)
  })

  app.post('/posts/:id/comments', signedIn, async (req, res) => {
    const post = await Post.findById(req.params.id)
    await Comment.create({ _id: req.body._id, body: req.body.body, post: post.id, author: req.session.user.id })
    res.redirect(`/posts/${post.slug}`)
  })

  app.post('/comments/:id/delete', signedIn, async (req, res) => {
    const comment = await Comment.findById(req.params.id)
    if (!comment?.author.equals(req.session.user.id)) return res.sendStatus(403)
    await comment.deleteOne()
    res.redirect(`/posts/${comment.post}/comments`)
  })

  app.post('/posts/:id/favorite', signedIn, async (req, res) => {
    const post = await Post.findById(req.params.id)
    const favorite = { post: post.id, user: req.session.user.id }
    await (req.body.undo ? Favorite.deleteOne(favorite) : Favorite.create(favorite))
    res.redirect(`/posts/${post.slug}`)
  })

  app.post('/authors/:username/follow', signedIn, async (req, res) => {
    const profile = await User.findOne({ username: req.params.username })
    const follow = { followed: profile.id, follower: req.session.user.id }
    await (req.body.undo ? Follow.deleteOne(follow) : Follow.create(follow))
    res.redirect(`/authors/${profile.username}`)
  })

  return app
}
