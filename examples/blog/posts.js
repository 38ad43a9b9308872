// @ts-check
import { randomUUID } from 'node:crypto'
import { readdir, readFile, rename, writeFile } from 'node:fs/promises'
import path from 'node:path'
import { cacheBag, cacheContext, nextChange } from 'pagekeep'
import { parseArticle } from './markdown.js'

/** @typedef {import('./markdown.js').Article & { slug: string }} Post */

// A slug comes from the URL and becomes a file name, so it may hold no dot or slash.
const validSlug = /^[\w-]{1,100}$/

/**
 * A folder of Markdown files. Each read tells the cache what it used, so no route has to list its dependencies.
 */
export class Posts {
  /** @param {string} folder */
  constructor(folder) {
    this.folder = folder
  }

  /** @param {string} slug */
  fileOf(slug) {
    if (!validSlug.test(slug)) throw new Error(`${JSON.stringify(slug)} is not a post's name.`)
    return path.join(this.folder, `${slug}.md`)
  }

  /** @returns {Promise<string[]>} the name of every post, published or not */
  async slugs() {
    // Depending on a folder notices files that are added or removed.
    cacheContext().dependOn(this.folder)
    const files = (await readdir(this.folder)).filter((file) => file.endsWith('.md'))
    return files.map((file) => path.basename(file, '.md')).filter((slug) => validSlug.test(slug))
  }

  /**
   * @param {string} slug
   * @returns {Promise<string | undefined>} the file's text, if there is such a post
   */
  async source(slug) {
    if (!validSlug.test(slug)) return undefined
    const file = this.fileOf(slug)
    cacheContext().dependOn(file)
    return readFile(file, 'utf8').catch((error) => {
      if (error.code === 'ENOENT') return undefined
      throw error
    })
  }

  /**
   * @param {string} slug
   * @returns {Promise<Post | undefined>} the post, due or not, unless it is missing or broken
   */
  async #read(slug) {
    const source = await this.source(slug)
    if (source === undefined) return undefined

    const article = parseArticle(source)
    if ('problem' in article) {
      console.warn(`${slug}.md is left out: ${JSON.stringify(article.problem)}`)
      return undefined
    }
    return { ...article, slug }
  }

  /**
   * @param {string} slug
   * @returns {Promise<Post | undefined>} the post, if it is published
   */
  async find(slug) {
    const post = await this.#read(slug)
    if (!post) return undefined
    const due = nextChange([post], { fields: ['date'] })
    cacheContext().add(cacheBag.forRecord('posts', slug, due))
    return due ? undefined : post
  }

  /** @returns {Promise<Post[]>} newest first */
  async published() {
    const found = await Promise.all((await this.slugs()).map((slug) => this.#read(slug)))
    const posts = found.filter((post) => post !== undefined)
    const now = new Date()
    // The scheduled posts count too: whichever page asked is only right until the next one is due.
    cacheContext().add(cacheBag.forTable('posts', nextChange(posts, { fields: ['date'], now })))
    return posts.filter((post) => post.date <= now).sort((a, b) => b.date.getTime() - a.date.getTime())
  }

  /**
   * Writes beside the file and renames, so that a reader never sees half a post.
   * @param {string} slug
   * @param {string} source
   */
  async write(slug, source) {
    const file = this.fileOf(slug)
    const draft = `${file}.${randomUUID()}`
    await writeFile(draft, source)
    await rename(draft, file)
  }
}
