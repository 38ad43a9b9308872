import knex from 'knex'

const blogOn = (db) => ({
  postById: (id) => db('posts').where({ id }).first(),
  postBySlug: (slug) => db('posts').where({ slug }).first(),
  userById: (id) => db('users').where({ id }).first(),
  posts: () => db('posts').orderBy('id'),
  commentsOf: (id) => db('comments').where({ post_id: id }).orderBy('id'),
  article: (id) => db('posts as p').join('users as u', 'u.id', 'p.user_id').where('p.id', id).first('title', 'name'),
  setTitle: (id, title) => db('posts').where({ id }).update({ title }),
  setName: (id, name) => db('users').where({ id }).update({ name }),
  addComment: (id, postId, body) => db('comments').insert({ id, post_id: postId, body }),
  deletePost: (id) => db('posts').where({ id }).del(),
  fail: () => db('nowhere'),
  transaction: (work) => db.transaction((inner) => work(blogOn(inner))),
})

export function open({ config, file }, client) {
  const db = knex({
    client,
    connection: file ? { filename: file } : { ...config },
    pool: { min: 0, max: 1 },
    useNullAsDefault: true,
  })
  return { ...blogOn(db), close: () => db.destroy() }
}
