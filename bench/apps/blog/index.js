/* A blog on Sequelize and PostgreSQL, with EJS templates and express-session. */
import { startServer } from '../../servers-of-tests.js'
import { requireInstalled } from '../installed.js'
import { connect } from './models.js'

async function seed({ url, sql }, content) {
  const { sequelize, User, Tag, Post, PostTag, Comment, Favorite, Follow } = connect(url)
  await sequelize.sync()
  const models = {
    users: User,
    tags: Tag,
    posts: Post,
    postTags: PostTag,
    comments: Comment,
    favorites: Favorite,
    follows: Follow,
  }
  for (const [name, model] of Object.entries(models)) await model.bulkCreate(content[name].map(({ id, ...row }) => row))
  await sequelize.close()
  await sql('ANALYZE')
}

export const post = (path, form = {}) => ({
  method: 'POST',
  path,
  type: 'application/x-www-form-urlencoded',
  body: String(new URLSearchParams(form)),
})

export const blog = {
  startDatabase: () => startServer('postgres'),
  seed,
  track: async (load, cache, options) => (await load('pagekeep/sql')).trackSql(cache, requireInstalled('pg'), options),
  loadApp: () => import('./app.js'),
  reads: {
    post: (step) => `/posts/${step.post.slug}`,
    comments: (step) => `/posts/${step.post.id}/comments`,
    listing: (step) => `/?page=${step.page}`,
    profile: (step) => `/authors/${step.author.username}`,
    tag: (step) => `/tags/${step.tag.name}`,
  },
  writes: {
    signUp: (step) => post('/signup', step.form),
    signIn: (step) => post('/login', step.form),
    editProfile: (step) => post('/settings', step.form),
    create: (step) => post('/posts', step.form),
    edit: (step) => post(`/posts/${step.post.id}`, step.form),
    comment: (step) => post(`/posts/${step.post.id}/comments`, step.form),
    deleteComment: (step) => post(`/comments/${step.comment.id}/delete`),
    favorite: (step) => post(`/posts/${step.post.id}/favorite`),
    unfavorite: (step) => post(`/posts/${step.post.id}/favorite`, { undo: 1 }),
    follow: (step) => post(`/authors/${step.author.username}/follow`),
    unfollow: (step) => post(`/authors/${step.author.username}/follow`, { undo: 1 }),
  },
}
