import { Kysely, PostgresDialect } from 'kysely'
import { jsonObjectFrom } from 'kysely/helpers/postgres'
import pg from 'pg'

function blogOn(db) {
  const from = (table) => db.selectFrom(table).selectAll()
  const author = (outer) =>
    jsonObjectFrom(outer.selectFrom('users').select('name').whereRef('users.id', '=', 'posts.user_id')).as('author')
  return {
    postById: (id) => from('posts').where('id', '=', id).executeTakeFirst(),
    postBySlug: (slug) => from('posts').where('slug', '=', slug).executeTakeFirst(),
    userById: (id) => from('users').where('id', '=', id).executeTakeFirst(),
    posts: () => from('posts').orderBy('id').execute(),
    commentsOf: (id) => from('comments').where('post_id', '=', id).orderBy('id').execute(),
    async article(id) {
      const post = await from('posts').select(author).where('id', '=', id).executeTakeFirst()
      return post && { title: post.title, name: post.author.name }
    },
    setTitle: (id, title) => db.updateTable('posts').set({ title }).where('id', '=', id).execute(),
    setName: (id, name) => db.updateTable('users').set({ name }).where('id', '=', id).execute(),
    addComment: (id, postId, body) => db.insertInto('comments').values({ id, post_id: postId, body }).execute(),
    deletePost: (id) => db.deleteFrom('posts').where('id', '=', id).execute(),
    fail: () => from('nowhere').execute(),
    transaction: (work) => db.transaction().execute((inner) => work(blogOn(inner))),
  }
}

export function open({ config }) {
  const db = new Kysely({ dialect: new PostgresDialect({ pool: new pg.Pool({ ...config, max: 1 }) }) })
  return { ...blogOn(db), close: () => db.destroy() }
}
