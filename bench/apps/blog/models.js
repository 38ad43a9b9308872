import { requireInstalled } from '../installed.js'

const { Sequelize, DataTypes } = requireInstalled('sequelize')
const { STRING, TEXT, DATE } = DataTypes

export function connect(url) {
  const sequelize = new Sequelize(url, { logging: false, define: { underscored: true } })
  const User = sequelize.define('user', {
    username: { type: STRING, allowNull: false, unique: true },
    email: { type: STRING, allowNull: false, unique: true },
    passwordHash: STRING,
    bio: TEXT,
    lastLoginAt: DATE,
  })
  const Post = sequelize.define(
    'post',
    { slug: STRING, title: STRING, summary: TEXT, body: TEXT, status: STRING },
    { indexes: [{ fields: ['slug'] }, { fields: ['user_id'] }, { fields: ['created_at'] }] },
  )
  const Comment = sequelize.define('comment', { body: TEXT }, { indexes: [{ fields: ['post_id'] }] })
  const Tag = sequelize.define('tag', { name: { type: STRING, unique: true } }, { timestamps: false })
  const [PostTag, Favorite, Follow] = ['postTag', 'favorite', 'follow'].map((name) => sequelize.define(name, {}))

  User.hasMany(Post)
  Post.belongsTo(User, { as: 'author', foreignKey: 'userId' })
  Post.hasMany(Comment, { onDelete: 'CASCADE' })
  Comment.belongsTo(User, { as: 'author', foreignKey: 'userId' })
  Post.belongsToMany(Tag, { through: PostTag })
  Tag.belongsToMany(Post, { through: PostTag })
  Post.belongsToMany(User, { as: 'fans', through: Favorite, foreignKey: 'postId', otherKey: 'userId' })
  User.belongsToMany(User, { as: 'followers', through: Follow, foreignKey: 'followedId', otherKey: 'followerId' })
  return { sequelize, User, Post, Comment, Tag, PostTag, Favorite, Follow }
}
