// @ts-check
import { cacheBag, cacheContext, nextChange } from 'pagekeep'

/** @typedef {{ id: number, title: string, publishAt: number, withdrawAt: number | null }} Post times are in ms */

const fields = /** @type {const} */ (['publishAt', 'withdrawAt'])

/** @type {(post: Post, now: number) => boolean} */
const isLive = (post, now) => post.publishAt <= now && (post.withdrawAt === null || post.withdrawAt > now)

/** Each read adds a bag to whichever page is rendering, so no route names a tag or a date. */
export class Posts {
  /**
   * @param {import('./database.js').Database} database
   * @param {() => number} now
   */
  constructor(database, now) {
    this.database = database
    this.now = now
  }

  /** @returns {Post[]} newest first */
  published() {
    const now = this.now()
    // Scheduled rows are selected too: they are not shown, but they say when the listing ends.
    const query = 'SELECT * FROM posts WHERE withdrawAt IS NULL OR withdrawAt > ? ORDER BY publishAt DESC, id'
    const rows = /** @type {Post[]} */ (this.database.sql.all(query, now))
    cacheContext().add(cacheBag.forTable('posts', nextChange(rows, { fields, now })))
    return rows.filter((post) => isLive(post, now))
  }

  /**
   * @param {number} id
   * @returns {Post | undefined}
   */
  find(id) {
    const now = this.now()
    const rows = /** @type {Post[]} */ (this.database.sql.all('SELECT * FROM posts WHERE id = ?', id))
    // Also with no row to show, so that a cached "not found" ends when the post is inserted or due.
    cacheContext().add(cacheBag.forRecord('posts', id, nextChange(rows, { fields, now })))
    return rows.find((post) => isLive(post, now))
  }

  /**
   * Inserts or updates all of these, or none.
   * @param {Post[]} posts
   */
  save(posts) {
    const upsert = `
      INSERT INTO posts (id, title, publishAt, withdrawAt) VALUES (?1, ?2, ?3, ?4)
      ON CONFLICT (id) DO UPDATE SET title = ?2, publishAt = ?3, withdrawAt = ?4`
    return this.database.transaction((changed) => {
      for (const { id, title, publishAt, withdrawAt } of posts) {
        this.database.sql.run(upsert, [id, title, publishAt, withdrawAt])
        changed.add(`posts:${id}`)
      }
    })
  }
}
