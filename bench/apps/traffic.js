/*
 * What visitors do, in terms that every app has. A step is `{ read, … }` by a guest or `{ write, user, … }` by a member,
 * and each app's `requests` turns it into one of its own.
 */
import { PASSWORD, PER_PAGE, upTo } from './content.js'
import { seededRandom } from './random.js'

const MEMBERS = 30
const READS = { post: 60, comments: 20, listing: 12, profile: 4, tag: 4 }
const WRITES = {
  comment: 30,
  favorite: 25,
  signIn: 12,
  edit: 8,
  follow: 7,
  signUp: 6,
  publish: 5,
  editProfile: 4,
  deleteComment: 3,
}

const signIn = (user) => ({ write: 'signIn', user, form: { email: user.email, password: PASSWORD } })

export function newTraffic(content, seed) {
  const random = seededRandom(seed)
  const { any, zipf, words, markdown } = random
  const members = content.users.slice(0, MEMBERS)
  const userWith = (id) => content.users[id - 1]
  const authors = [...new Set(content.posts.map(({ userId }) => userWith(userId)))]
  // The newest post is the most read.
  const posts = content.posts.toReversed()
  const pages = upTo(posts.length / PER_PAGE)
  const deletable = content.comments.filter(({ userId }) => userId <= MEMBERS)
  const favorites = new Set(content.favorites.map(({ userId, postId }) => `${userId} ${postId}`))
  const follows = new Set(content.follows.map(({ followerId, followedId }) => `${followerId} ${followedId}`))
  let [lastPostId, lastUserId] = [posts.length, content.users.length]
  let lastCommentId = content.comments.length
  let draft

  /** Adds the pair or removes it, and says whether it is now there. */
  const toggle = (pairs, user, { id }) => !pairs.delete(`${user.id} ${id}`) && Boolean(pairs.add(`${user.id} ${id}`))
  const postForm = (status) => ({ title: words(6), summary: words(20), body: markdown(), status })
  function create(status) {
    const [user, id] = [any(authors), ++lastPostId]
    const post = { id, slug: `post-${id}`, userId: user.id }
    return { write: 'create', user, post, form: { ...postForm(status), slug: post.slug, tag: any(content.tags).name } }
  }
  const edit = (post, status) => ({ write: 'edit', user: userWith(post.userId), post, form: postForm(status) })

  const targets = {
    post: () => posts.map((post) => ({ post })),
    comments: () => posts.map((post) => ({ post })),
    listing: () => pages.map((page) => ({ page })),
    profile: () => authors.map((author) => ({ author })),
    tag: () => content.tags.map((tag) => ({ tag })),
  }
  const writes = {
    comment: (user) => ({
      write: 'comment',
      user,
      comment: { id: ++lastCommentId },
      post: zipf(posts),
      form: { body: words(25) },
    }),
    favorite(user) {
      const post = zipf(posts)
      return { write: toggle(favorites, user, post) ? 'favorite' : 'unfavorite', user, post }
    },
    signIn,
    edit: () => edit(zipf(posts), 'published'),
    follow(user) {
      const author = zipf(authors)
      return { write: toggle(follows, user, author) ? 'follow' : 'unfollow', user, author }
    },
    signUp() {
      const username = `user${++lastUserId}`
      const form = { username, email: `${username}@example.com`, password: PASSWORD }
      return { write: 'signUp', user: { id: lastUserId }, form }
    },
    publish() {
      const step = create('published')
      posts.unshift(step.post)
      return step
    },
    editProfile: (user) => ({ write: 'editProfile', user, form: { bio: words(12) } }),
    deleteComment() {
      const [comment] = deletable.splice(deletable.indexOf(any(deletable)), 1)
      return { write: 'deleteComment', user: userWith(comment.userId), comment }
    },
  }

  return {
    signIns: () => members.map(signIn),
    everyPage: () => Object.keys(READS).flatMap((read) => targets[read]().map((target) => ({ read, ...target }))),
    read() {
      const read = random.byShare(READS)
      return { read, ...zipf(targets[read]()) }
    },
    write: () => writes[random.byShare(WRITES)](any(members)),
    /** One save in three starts a new draft. */
    saveDraft() {
      if (draft && random.fraction() > 1 / 3) return edit(draft, 'draft')
      const step = create('draft')
      draft = step.post
      return step
    },
  }
}
