import { DataTypes, Sequelize } from 'sequelize'

const { INTEGER, STRING } = DataTypes
const DIALECTS = { pg: 'postgres', mysql2: 'mysql', sqlite3: 'sqlite' }

export function open({ config, file }, driver) {
  const db = new Sequelize({
    ...(file ? { storage: file } : { ...config, username: config.user }),
    dialect: DIALECTS[driver],
    pool: { max: 1 },
    logging: false,
    define: { timestamps: false },
  })
  const model = (name, tableName, fields) =>
    db.define(name, { id: { type: INTEGER, primaryKey: true }, ...fields }, { tableName })
  const User = model('User', 'users', { name: STRING })
  const Post = model('Post', 'posts', { slug: { type: STRING, unique: true }, title: STRING })
  const Comment = model('Comment', 'comments', { body: STRING })
  Post.belongsTo(User, { as: 'author', foreignKey: 'user_id' })
  Post.hasMany(Comment, { foreignKey: 'post_id', onDelete: 'CASCADE' })
  const Nowhere = model('Nowhere', 'nowhere')
  db.modelManager.removeModel(Nowhere)

  const blogOn = (transaction) => ({
    postById: (id) => Post.findByPk(id, { transaction }),
    postBySlug: (slug) => Post.findOne({ where: { slug }, transaction }),
    userById: (id) => User.findByPk(id, { transaction }),
    posts: () => Post.findAll({ order: ['id'], transaction }),
    commentsOf: (id) => Comment.findAll({ where: { post_id: id }, order: ['id'], transaction }),
    async article(id) {
      const post = await Post.findByPk(id, { include: 'author', transaction })
      return post && { title: post.title, name: post.author.name }
    },
    setTitle: async (id, title) => (await Post.findByPk(id, { transaction })).update({ title }, { transaction }),
    setName: (id, name) => User.update({ name }, { where: { id }, transaction }),
    addComment: (id, postId, body) => Comment.create({ id, post_id: postId, body }, { transaction }),
    deletePost: (id) => Post.destroy({ where: { id }, transaction }),
    fail: () => Nowhere.findAll({ transaction }),
    transaction: (work) => db.transaction((inner) => work(blogOn(inner))),
  })
  return { ...blogOn(), db, close: () => db.close() }
}
