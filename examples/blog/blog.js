// @ts-check
import path from 'node:path'
import { csrfReplacer, nonceReplacer, responseCache } from 'pagekeep'
import { createHoles } from './holes.js'
import { password } from './login.js'
import { parseArticle } from './markdown.js'

/**
 * What to answer, in terms that both frameworks can send.
 * @typedef {{ status: number, view: string, data: { title: string } & Record<string, unknown> }} Page
 * @typedef {Page | { redirect: string }} Reply
 */

export const viewsFolder = path.join(import.meta.dirname, 'views')
export const publicFolder = path.join(import.meta.dirname, 'public')

const maxNoticeLength = 200

/** @type {(view: string, data: Page['data'], status?: number) => Page} */
const page = (view, data, status = 200) => ({ status, view, data })

/** @type {(status: number, title: string, message: string) => Page} */
const errorPage = (status, title, message) => page('error', { title, message }, status)

/** The blog's pages and its cache, with no framework in sight. */
export class Blog {
  cache = responseCache({
    holes: createHoles(() => this.titles()),
    replacers: [csrfReplacer(), nonceReplacer()],
  })

  /** Stands in for a database row: there is no file to watch, so pages that show it carry a tag. */
  #notice = 'This notice is in no file. Sign in and change it to clear its tag.'

  /** @param {import('./posts.js').Posts} posts */
  constructor(posts) {
    this.posts = posts
  }

  /**
   * The "read next" hole asks on every hit, so this is kept as a fragment. It lasts until any post changes or comes due.
   * @returns {Promise<{ slug: string, title: string }[]>}
   */
  async titles() {
    const list = async () => JSON.stringify(await this.posts.published(), ['slug', 'title'])
    return JSON.parse(await this.cache.fragment('titles', list))
  }

  /** @returns {Promise<Page>} */
  async home() {
    return page('home', { title: 'Posts', notice: this.#notice, posts: await this.posts.published() })
  }

  /**
   * @param {string} slug
   * @returns {Promise<Page>}
   */
  async post(slug) {
    const post = await this.posts.find(slug)
    return post ? page('post', { title: post.title, post }) : this.notFound()
  }

  /**
   * One stored form serves everyone, and `csrfReplacer` puts in each visitor's token.
   * @param {string} [problem]
   * @returns {Page}
   */
  login(problem) {
    return page('login', { title: 'Sign in', password, problem }, problem ? 403 : 200)
  }

  /** @returns {Promise<Page>} */
  async desk() {
    return page('desk', { title: 'Editor', notice: this.#notice, maxNoticeLength, slugs: await this.posts.slugs() })
  }

  /**
   * @param {unknown} notice
   * @returns {Promise<Reply>}
   */
  async saveNotice(notice) {
    if (typeof notice !== 'string' || notice.length > maxNoticeLength) {
      return errorPage(422, 'Not saved', `A notice is text of at most ${maxNoticeLength} characters.`)
    }
    this.#notice = notice.trim()
    await this.cache.clear({ tags: ['notice'] })
    return { redirect: '/' }
  }

  /**
   * @param {string} slug
   * @returns {Promise<Page>}
   */
  async editPost(slug) {
    const source = await this.posts.source(slug)
    if (source === undefined) return this.notFound()
    return page('edit', { title: `Edit ${slug}.md`, slug, source, problem: undefined })
  }

  /**
   * @param {string} slug
   * @param {unknown} submitted
   * @returns {Promise<Reply>}
   */
  async savePost(slug, submitted) {
    if ((await this.posts.source(slug)) === undefined) return this.notFound()

    const source = typeof submitted === 'string' ? submitted.replaceAll('\r\n', '\n') : ''
    const article = parseArticle(source)
    if ('problem' in article) return page('edit', { title: `Edit ${slug}.md`, slug, source, ...article }, 422)

    await this.posts.write(slug, source)
    // The file dependency would notice too. The bags are what remains if posts move to a database.
    await this.cache.invalidate(`posts:${slug}`)
    return { redirect: article.date > new Date() ? '/editor' : `/posts/${slug}` }
  }

  /** @returns {Page} */
  notFound() {
    return errorPage(404, 'Not found', 'There is no such page, or it is not published yet.')
  }

  /**
   * @param {unknown} error
   * @returns {Page}
   */
  failure(error) {
    const status = error instanceof Error && 'status' in error ? Number(error.status) : 500
    if (error instanceof Error && status < 500) return errorPage(status, 'Request refused', error.message)
    console.error(error)
    return errorPage(500, 'Something went wrong', 'The terminal has the details.')
  }
}
