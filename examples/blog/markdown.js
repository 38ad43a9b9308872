// @ts-check
import { Marked } from 'marked'
import { parse as parseYaml } from 'yaml'
import { z } from 'zod'

/** @typedef {{ title: string, summary: string, date: Date, html: string }} Article */

const frontMatter = z.object({
  title: z.string().trim().min(1),
  summary: z.string().default(''),
  date: z.union([z.iso.date(), z.iso.datetime({ offset: true })], 'use 2025-03-01 or 2025-03-01T09:00:00Z'),
})

const safeAddress = /^(https?:|mailto:|[./#])/i

const marked = new Marked({
  // Without these two rules, HTML in a post is ordinary text and gets escaped.
  tokenizer: { html: () => undefined, tag: () => undefined },
  walkTokens(token) {
    if ((token.type === 'link' || token.type === 'image') && !safeAddress.test(token.href)) token.href = '#'
  },
})

/**
 * Reads Markdown with YAML front matter. What is wrong with it comes back as `problem`.
 * @param {string} source
 * @returns {Article | { problem: string }}
 */
export function parseArticle(source) {
  const [, head, body = ''] = /^\uFEFF?---\r?\n(.*?)\r?\n---(?:\r?\n|$)(.*)$/s.exec(source) ?? []
  if (head === undefined) return { problem: 'A post starts with its title and date between two "---" lines.' }
  try {
    const { title, summary, date } = frontMatter.parse(parseYaml(head, { schema: 'failsafe' }))
    return { title, summary, date: new Date(date), html: marked.parse(body, { async: false }) }
  } catch (error) {
    return { problem: error instanceof z.ZodError ? z.prettifyError(error) : String(error) }
  }
}
