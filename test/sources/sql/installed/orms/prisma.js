import { connectPrisma } from '../prisma/client.js'

const blogOn = (db) => ({
  postById: (id) => db.post.findUnique({ where: { id } }),
  postBySlug: (slug) => db.post.findUnique({ where: { slug } }),
  userById: (id) => db.user.findUnique({ where: { id } }),
  posts: () => db.post.findMany({ orderBy: { id: 'asc' } }),
  commentsOf: (id) => db.comment.findMany({ where: { post_id: id }, orderBy: { id: 'asc' } }),
  async article(id) {
    const post = await db.post.findUnique({ where: { id }, include: { user: true } })
    return post && { title: post.title, name: post.user.name }
  },
  setTitle: (id, title) => db.post.update({ where: { id }, data: { title } }),
  setName: (id, name) => db.user.update({ where: { id }, data: { name } }),
  addComment: (id, postId, body) => db.comment.create({ data: { id, post_id: postId, body } }),
  deletePost: (id) => db.post.delete({ where: { id } }),
  fail: () => db.nowhere.findMany(),
  transaction: (work) => db.$transaction((inner) => work(blogOn(inner)), { maxWait: 30_000, timeout: 30_000 }),
})

export function open({ config }, driver, tracking) {
  const db = connectPrisma(config, driver).$extends(tracking.prisma)
  return { ...blogOn(db), close: () => db.$disconnect() }
}
