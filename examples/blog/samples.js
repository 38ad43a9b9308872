// @ts-check
import { cp, mkdir } from 'node:fs/promises'

const samples = new URL('samples', import.meta.url)
const scheduledSlug = 'right-on-time'
const oneMinute = 60_000

/**
 * Fills an empty content folder from the samples, so that trying the blog changes no tracked file.
 * Every start moves the scheduled sample a minute ahead, so that there is always one to wait for.
 * @param {import('./posts.js').Posts} posts
 */
export async function prepareContent(posts) {
  await mkdir(posts.folder, { recursive: true })
  if ((await posts.slugs()).length === 0) await cp(samples, posts.folder, { recursive: true })

  const source = await posts.source(scheduledSlug)
  const date = new Date(Date.now() + oneMinute).toISOString()
  if (source) await posts.write(scheduledSlug, source.replace(/^date:.*$/m, `date: ${date}`))
}
