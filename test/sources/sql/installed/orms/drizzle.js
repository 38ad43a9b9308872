import { eq, relations } from 'drizzle-orm'
import { drizzle } from 'drizzle-orm/node-postgres'
import { integer, pgTable, varchar } from 'drizzle-orm/pg-core'

const table = (name, columns) => pgTable(name, { id: integer().primaryKey(), ...columns })
const users = table('users', { name: varchar() })
const posts = table('posts', { slug: varchar(), title: varchar(), user_id: integer() })
const comments = table('comments', { post_id: integer(), body: varchar() })
const authors = relations(posts, ({ one }) => ({
  author: one(users, { fields: [posts.user_id], references: [users.id] }),
}))

const blogOn = (db) => ({
  postById: async (id) => (await db.select().from(posts).where(eq(posts.id, id)))[0],
  postBySlug: (slug) => db.query.posts.findFirst({ where: eq(posts.slug, slug) }),
  userById: (id) => db.query.users.findFirst({ where: eq(users.id, id) }),
  posts: () => db.select().from(posts).orderBy(posts.id),
  commentsOf: (id) => db.select().from(comments).where(eq(comments.post_id, id)).orderBy(comments.id),
  async article(id) {
    const post = await db.query.posts.findFirst({ where: eq(posts.id, id), with: { author: true } })
    return post && { title: post.title, name: post.author.name }
  },
  setTitle: (id, title) => db.update(posts).set({ title }).where(eq(posts.id, id)),
  setName: (id, name) => db.update(users).set({ name }).where(eq(users.id, id)).returning(),
  addComment: (id, postId, body) => db.insert(comments).values({ id, post_id: postId, body }),
  deletePost: (id) => db.delete(posts).where(eq(posts.id, id)),
  fail: () => db.select().from(table('nowhere')),
  transaction: (work) => db.transaction((inner) => work(blogOn(inner))),
})

export function open({ config }) {
  const db = drizzle({ connection: { ...config, max: 1 }, schema: { users, posts, authors } })
  return { ...blogOn(db), close: () => db.$client.end() }
}
