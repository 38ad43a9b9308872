import pg from 'pg'
import { onTestFinished } from 'vitest'
import { trackSql } from '../../../src/sources/sql/index.ts'
import { frameworks } from '../../support/site.ts'
import { startAdmin } from '../admin/site.ts'

/** A site on PostgreSQL with its admin page. `database` comes from `useDatabases`. */
export async function startBlog(database, sqlOptions) {
  await database.sql(`ALTER TABLE posts ADD IF NOT EXISTS views integer DEFAULT 0;
    CREATE TABLE IF NOT EXISTS sessions (id text PRIMARY KEY, seen integer);
    INSERT INTO sessions VALUES ('secret', 0) ON CONFLICT DO NOTHING`)
  const pool = new pg.Pool(database.config)
  onTestFinished(() => pool.end())
  const rows = async (sql, ...params) => JSON.stringify((await pool.query(sql, params)).rows)
  const routes = {
    '/post/:id': [
      async ({ request: { params } }) =>
        (await rows('SELECT id, title FROM posts WHERE id = $1', params.id)) +
        (await rows('SELECT * FROM comments WHERE post_id = $1', params.id)),
    ],
    '/all': [() => rows('SELECT title FROM posts')],
    '/now': [() => rows('SELECT title FROM posts WHERE now() IS NOT NULL')],
    '/session': [() => rows('SELECT * FROM sessions WHERE id = $1', 'secret')],
  }
  const site = await startAdmin(frameworks[1], { routes, options: { ttl: '1d' } })
  const tracking = trackSql(site.cache, pg, sqlOptions)
  await rows('SELECT * FROM posts')
  await tracking.ready
  return { ...site, pool, tracking }
}
