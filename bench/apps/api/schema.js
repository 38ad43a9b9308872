import { requireInstalled } from '../installed.js'

export const connect = (config) =>
  requireInstalled('knex')({ client: 'mysql2', connection: { ...config, timezone: 'Z' } })

const reference = (table, column, parent) =>
  table.integer(column).unsigned().notNullable().references(`${parent}.id`).onDelete('CASCADE')

const pairs = (columns) => (table) => {
  for (const [column, parent] of Object.entries(columns)) reference(table, column, parent)
  table.primary(Object.keys(columns))
}

export const migrate = (db) =>
  db.schema
    .createTable('users', (table) => {
      table.increments()
      table.string('username').notNullable().unique()
      table.string('email').notNullable().unique()
      table.string('password_hash')
      table.text('bio')
      table.datetime('last_login_at')
      table.timestamps(true, true)
    })
    .createTable('articles', (table) => {
      table.increments()
      reference(table, 'user_id', 'users')
      table.string('slug').index()
      table.string('title')
      table.text('summary')
      table.text('body')
      table.string('status')
      table.timestamps(true, true)
    })
    .createTable('comments', (table) => {
      table.increments()
      reference(table, 'article_id', 'articles')
      reference(table, 'user_id', 'users')
      table.text('body')
      table.timestamps(true, true)
    })
    .createTable('tags', (table) => {
      table.increments()
      table.string('name').unique()
    })
    .createTable('article_tags', pairs({ article_id: 'articles', tag_id: 'tags' }))
    .createTable('favorites', pairs({ user_id: 'users', article_id: 'articles' }))
    .createTable('follows', pairs({ follower_id: 'users', followed_id: 'users' }))
