import { formatBytes } from '../operate/bytes.ts'
import type { Cleared, Inspection, Report } from '../operate/operations.ts'
import type { TagCount } from '../types.ts'
import type { WarmResult } from '../warm/types.ts'
import { count, printable, table } from './terminal.ts'

/* Each command's answer, for people. */

const EXPIRY_CAUSES = {
  route: "the route's ttl",
  header: 'a response header',
  default: 'the ttl option',
  registered: 'an expiry that the render registered',
}

export function showCleared({ before, cleared }: Cleared): string {
  if (before === 0) return 'The cache is empty: there was nothing to remove.'
  return cleared === 0
    ? `Nothing matched among ${count(before, 'page')}.`
    : `Cleared ${cleared} of ${count(before, 'page')}.`
}

export function showTags(tags: (TagCount & { command: string })[]): string {
  if (tags.length === 0) return 'No stored page has a tag, or the cache is empty.'
  return table([['PAGES', 'TAG', 'TO CLEAR IT'], ...tags.map(({ tag, pages, command }) => [pages, tag, command])])
}

export function showReport({ store, pages, bytes, tags, process }: Report): string {
  const ratio = process
    ? `${(100 * process.hitRatio).toFixed(1)}% in the process that answered (hits ${process.hits}, misses ${process.misses}, bypasses ${process.bypasses})`
    : 'counted by each process: ask one with --admin'
  const figures = table([
    ['Store', store],
    ['Pages', pages || '0: the cache is empty'],
    ['Size', formatBytes(bytes)],
    ['Tags', tags],
    ['Hit ratio', ratio],
  ])
  const reasons = process?.reasons.map(({ count, reason, cure }) => [count, reason, cure]) ?? []
  return reasons.length > 0 ? `${figures}\n\n${table([['NOT STORED', 'REASON', 'WHAT TO DO'], ...reasons])}` : figures
}

function showVariant(page: Inspection['variants'][number]): string {
  const parts = { ...page.vary, ...page.cookies, suffix: page.suffix, user: page.user, version: page.version }
  const variant = Object.entries(parts).flatMap(([name, value]) =>
    value === undefined ? [] : `${name}: ${value ?? 'not sent'}`,
  )
  const listed = (label: string, items: string[]): string[][] =>
    (items.length > 0 ? items : ['none']).map((item, at) => [at === 0 ? label : '', item])
  return table([
    ['URL', `${page.url} on ${page.host ?? 'any host'}`],
    ['State', page.ended ? `${page.ended.reason}: ${page.ended.cause}` : 'fresh'],
    ['Response', `${page.status} to ${page.method}, ${formatBytes(page.bytes)}`],
    ...listed('Variant', variant),
    ['Age', `${page.age} s`],
    ['Expires', `${page.expiresAt}, set by ${EXPIRY_CAUSES[page.expiryCause]}`],
    ...listed('Tags', page.tags),
    ...listed('Files', page.files),
  ])
}

export function showInspection({ url, variants, lastRefusal }: Inspection, isFromApp: boolean): string {
  const parts = variants.length > 0 ? variants.map(showVariant) : [`${printable(url)} is not cached.`]
  if (lastRefusal) {
    const { reason, note, cause, cure } = lastRefusal
    parts.push(
      table([
        ['Last not stored', `${reason}${note ? ` (${note})` : ''}`],
        ['Why', cause],
        ['What to do', cure],
      ]),
    )
  } else if (variants.length === 0) {
    parts.push(
      isFromApp
        ? 'The process that answered has not refused it lately, so it has not been requested, or has expired or been removed.'
        : "The store keeps no reasons. Ask the app with --admin, or read the page's Cache-Status header.",
    )
  }
  return parts.join('\n\n')
}

export function showWarmed({ results, stored, cached, uncacheable, failed, aborted }: WarmResult): string {
  const problems = results.flatMap(({ url, outcome, message }) => (message ? [[outcome, url, message]] : []))
  const summary = `${stored} stored, ${cached} already cached, ${uncacheable} not cacheable, ${failed} failed${aborted ? ', and then stopped' : ''}.`
  return problems.length > 0 ? `${table(problems)}\n\n${summary}` : summary
}
