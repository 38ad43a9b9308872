/* What every app holds at the start. Rows have the ids 1, 2, 3 and so on, and later ones are newer. */
import { hashPassword } from './passwords.js'
import { seededRandom } from './random.js'

const [USERS, AUTHORS, POSTS, TAGS, COMMENTS, FAVORITES, FOLLOWS] = [100, 20, 300, 12, 1200, 900, 200]
export const PASSWORD = 'correct horse'
export const PER_PAGE = 10
/** No row of the content is dated after this. */
export const CONTENT_ENDS = '2025-01-01'

export const upTo = (length) => Array.from({ length }, (_, at) => at + 1)
const distinct = (rows) => [...new Map(rows.map((row) => [JSON.stringify(row), row])).values()]

function dated(id) {
  const date = new Date(Date.UTC(2024, 0, 1, id))
  return { id, createdAt: date, updatedAt: date }
}

export function newContent() {
  const { any, words, markdown } = seededRandom(1)
  const passwordHash = hashPassword(PASSWORD)
  const idUpTo = (length) => any(upTo(length))
  return {
    users: upTo(USERS).map((id) => ({
      ...dated(id),
      username: `user${id}`,
      email: `user${id}@example.com`,
      bio: words(12),
      passwordHash,
    })),
    tags: upTo(TAGS).map((id) => ({ id, name: `topic${id}` })),
    posts: upTo(POSTS).map((id) => ({
      ...dated(id),
      userId: idUpTo(AUTHORS),
      slug: `post-${id}`,
      title: words(6),
      summary: words(20),
      body: markdown(),
      status: 'published',
    })),
    postTags: distinct([...upTo(POSTS), ...upTo(POSTS)].map((postId) => ({ postId, tagId: idUpTo(TAGS) }))),
    comments: upTo(COMMENTS).map((id) => ({
      ...dated(id),
      postId: idUpTo(POSTS),
      userId: idUpTo(USERS),
      body: words(25),
    })),
    favorites: distinct(upTo(FAVORITES).map(() => ({ postId: idUpTo(POSTS), userId: idUpTo(USERS) }))),
    follows: distinct(upTo(FOLLOWS).map(() => ({ followerId: idUpTo(USERS), followedId: idUpTo(AUTHORS) }))),
  }
}
