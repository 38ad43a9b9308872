/* A JSON API on Knex and MariaDB, with cookie-session. */
import { startServer } from '../../servers-of-tests.js'
import { PER_PAGE } from '../content.js'
import { requireInstalled } from '../installed.js'
import { connect, migrate } from './schema.js'

const TABLES = {
  users: 'users',
  tags: 'tags',
  posts: 'articles',
  postTags: 'article_tags',
  comments: 'comments',
  favorites: 'favorites',
  follows: 'follows',
}

const columnOf = (name) => name.replace('postId', 'articleId').replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`)
const withColumns = (row) => Object.fromEntries(Object.entries(row).map(([name, value]) => [columnOf(name), value]))

async function seed({ config, sql }, content) {
  const db = connect(config)
  await migrate(db)
  for (const [name, table] of Object.entries(TABLES)) await db(table).insert(content[name].map(withColumns))
  await db.destroy()
  await sql(`ANALYZE TABLE ${Object.values(TABLES)}`)
}

const json = (method, path, form = {}) => ({ method, path, type: 'application/json', body: JSON.stringify(form) })

export const api = {
  startDatabase: () => startServer('mariadb'),
  seed,
  track: async (load, cache, options) =>
    (await load('pagekeep/sql')).trackSql(cache, requireInstalled('mysql2'), options),
  loadApp: () => import('./app.js'),
  reads: {
    post: (step) => `/api/articles/${step.post.slug}`,
    comments: (step) => `/api/articles/${step.post.id}/comments`,
    listing: (step) => `/api/articles?offset=${(step.page - 1) * PER_PAGE}`,
    profile: (step) => `/api/profiles/${step.author.username}`,
    tag: (step) => `/api/articles?tag=${step.tag.name}`,
  },
  writes: {
    signUp: (step) => json('POST', '/api/users', step.form),
    signIn: (step) => json('POST', '/api/users/login', step.form),
    editProfile: (step) => json('PUT', '/api/user', step.form),
    create: (step) => json('POST', '/api/articles', step.form),
    edit: (step) => json('PUT', `/api/articles/${step.post.id}`, step.form),
    comment: (step) => json('POST', `/api/articles/${step.post.id}/comments`, step.form),
    deleteComment: (step) => json('DELETE', `/api/comments/${step.comment.id}`),
    favorite: (step) => json('POST', `/api/articles/${step.post.id}/favorite`),
    unfavorite: (step) => json('DELETE', `/api/articles/${step.post.id}/favorite`),
    follow: (step) => json('POST', `/api/profiles/${step.author.username}/follow`),
    unfollow: (step) => json('DELETE', `/api/profiles/${step.author.username}/follow`),
  },
}
