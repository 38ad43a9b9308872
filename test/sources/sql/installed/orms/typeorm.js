import { DataSource, EntitySchema } from 'typeorm'

const TYPES = { pg: 'postgres', mysql2: 'mariadb', 'better-sqlite3': 'better-sqlite3' }
const [integer, text] = [{ type: 'integer' }, { type: 'varchar' }]

const entity = (name, tableName, columns, relations) =>
  new EntitySchema({ name, tableName, columns: { id: { ...integer, primary: true }, ...columns }, relations })
const author = { type: 'many-to-one', target: 'User', joinColumn: { name: 'user_id' } }
const entities = [
  entity('User', 'users', { name: text }),
  entity('Post', 'posts', { slug: text, title: text, user_id: integer }, { author }),
  entity('Comment', 'comments', { post_id: integer, body: text }),
  entity('Nowhere', 'nowhere'),
]

const blogOn = (db) => ({
  postById: (id) => db.findOneBy('Post', { id }),
  postBySlug: (slug) => db.findOneBy('Post', { slug }),
  userById: (id) => db.findOneBy('User', { id }),
  posts: () => db.find('Post', { order: { id: 'ASC' } }),
  commentsOf: (id) => db.find('Comment', { where: { post_id: id }, order: { id: 'ASC' } }),
  async article(id) {
    const post = await db.findOne('Post', { where: { id }, relations: { author: true } })
    return post && { title: post.title, name: post.author.name }
  },
  setTitle: (id, title) => db.save('Post', { id, title }),
  setName: (id, name) => db.update('User', id, { name }),
  addComment: (id, postId, body) => db.save('Comment', { id, post_id: postId, body }),
  deletePost: (id) => db.delete('Post', id),
  fail: () => db.find('Nowhere'),
  transaction: (work) => db.transaction((inner) => work(blogOn(inner))),
})

export async function open({ config, file }, driver) {
  const place = file ? { database: file } : { ...config, username: config.user, poolSize: 1 }
  const source = await new DataSource({ type: TYPES[driver], entities, ...place }).initialize()
  return { ...blogOn(source.manager), close: () => source.destroy() }
}
