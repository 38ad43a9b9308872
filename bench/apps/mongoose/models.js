import { requireForMongodb } from '../installed.js'

const mongoose = requireForMongodb('mongoose-8')
const { Schema, Types } = mongoose

/** The ObjectId of a row of content.js, so that the app and its twin have the same. */
export const idOf = (number) => new Types.ObjectId(String(number).padStart(24, '0'))

export function connect(url) {
  const connection = mongoose.createConnection(url)
  const model = (name, fields, options) => connection.model(name, new Schema(fields, { timestamps: true, ...options }))
  const ref = (name) => ({ type: Schema.Types.ObjectId, ref: name, index: true })
  const unique = { type: String, required: true, unique: true }

  const User = model('User', {
    username: unique,
    email: unique,
    passwordHash: String,
    bio: String,
    lastLoginAt: Date,
  })
  const Tag = model('Tag', { name: unique }, { timestamps: false })
  const Post = model('Post', {
    slug: unique,
    title: String,
    summary: String,
    body: String,
    status: String,
    author: ref('User'),
    tags: [ref('Tag')],
    createdAt: { type: Date, index: true },
  })
  const Comment = model('Comment', { body: String, post: ref('Post'), author: ref('User') })
  const Favorite = model('Favorite', { post: ref('Post'), user: ref('User') })
  const Follow = model('Follow', { followed: ref('User'), follower: ref('User') })
  return { connection, User, Tag, Post, Comment, Favorite, Follow }
}
