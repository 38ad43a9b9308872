// @ts-check
import { randomInt } from 'node:crypto'
import ejs from 'ejs'
import { raw } from 'pagekeep'

/** @typedef {{ session: { signedIn?: boolean } }} Visit Express's `req` or Koa's `ctx` */

/** @type {(href: string, text: string) => string} */
const link = (href, text) => `<a href="${ejs.escapeXML(href)}">${ejs.escapeXML(text)}</a>`

/**
 * The parts of a cached page that are rendered for each visit. Views print them with `pageCache.hole(name, args)`.
 * @param {() => Promise<{ slug: string, title: string }[]>} titles
 */
export const createHoles = (titles) => ({
  /** @param {Visit} visit */
  account: ({ session }) => raw(session.signedIn ? link('/editor', 'Editor') : link('/login', 'Sign in')),

  /** @type {(visit: Visit, slug: string) => ReturnType<typeof raw> | undefined} */
  edit: ({ session }, slug) => (session.signedIn ? raw(link(`/editor/posts/${slug}`, 'Edit this post')) : undefined),

  /** @type {(visit: Visit, except: string) => Promise<ReturnType<typeof raw>>} */
  async readNext(_visit, except) {
    const others = (await titles()).filter(({ slug }) => slug !== except)
    const post = others[randomInt(others.length || 1)]
    return raw(post ? link(`/posts/${post.slug}`, post.title) : link('/', 'All posts'))
  },
})
