/* The blog again, with the same templates, on Mongoose and MongoDB. */
import { startServer } from '../../servers-of-tests.js'
import { blog, post } from '../blog/index.js'
import { requireForMongodb } from '../installed.js'
import { connect, idOf } from './models.js'

async function seed({ url }, { users, tags, posts, postTags, comments, favorites, follows }) {
  const { connection, User, Tag, Post, Comment, Favorite, Follow } = connect(url)
  await Promise.all(Object.values(connection.models).map((model) => model.init()))
  const insert = (model, rows, references = () => ({})) =>
    model.insertMany(rows.map(({ id, ...row }, at) => ({ ...row, _id: idOf(at + 1), ...references({ id, ...row }) })))
  const tagsOf = (id) => postTags.filter(({ postId }) => postId === id).map(({ tagId }) => idOf(tagId))
  await insert(User, users)
  await insert(Tag, tags)
  await insert(Post, posts, (row) => ({ author: idOf(row.userId), tags: tagsOf(row.id) }))
  await insert(Comment, comments, (row) => ({ post: idOf(row.postId), author: idOf(row.userId) }))
  await insert(Favorite, favorites, (row) => ({ post: idOf(row.postId), user: idOf(row.userId) }))
  await insert(Follow, follows, (row) => ({ followed: idOf(row.followedId), follower: idOf(row.followerId) }))
  await connection.close()
}

const pathOf = (step) => `/posts/${idOf(step.post.id)}`

export const mongoose = {
  source: 'mongodb',
  startDatabase: () => startServer('mongodb'),
  seed,
  track: async (load, cache) => (await load('pagekeep/mongodb')).trackMongo(cache, requireForMongodb('mongoose-8')),
  loadApp: () => import('./app.js'),
  reads: { ...blog.reads, comments: (step) => `${pathOf(step)}/comments` },
  writes: {
    ...blog.writes,
    // Pages show the ids of posts and comments, so the form gives the app and its twin the same.
    create: (step) => post('/posts', { ...step.form, _id: idOf(step.post.id) }),
    comment: (step) => post(`${pathOf(step)}/comments`, { ...step.form, _id: idOf(step.comment.id) }),
    edit: (step) => post(pathOf(step), step.form),
    deleteComment: (step) => post(`/comments/${idOf(step.comment.id)}/delete`),
    favorite: (step) => post(`${pathOf(step)}/favorite`),
    unfavorite: (step) => post(`${pathOf(step)}/favorite`, { undo: 1 }),
  },
}
