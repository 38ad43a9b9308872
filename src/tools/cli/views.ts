import type { DriftEvent } from '../../model/audit.ts'
import type { Verdict } from '../../model/shadow.ts'
import type { TagCount } from '../../model/types.ts'
import type { WarmResult } from '../../model/warm.ts'
import { formatBytes, formatCount } from '../../support/format.ts'
import { printable } from '../../support/text.ts'
import { explanationOf } from '../operations/explanation.ts'
import { meaningOf } from '../operations/findings.ts'
import type { Cleared, Counts, Inspection, Report } from '../operations/operations.ts'
import type { Audited } from './audit.ts'
import { labelled, table, wrap } from './terminal.ts'

/* Each command's answer, for people. */

const sentences = (lines: string[]): string => lines.flatMap((line) => wrap(line)).join('\n')

export function showCleared({ before, cleared }: Cleared): string {
  if (before === 0) return 'The cache is empty: there was nothing to remove.'
  return cleared === 0
    ? `Nothing matched among ${formatCount(before, 'page')}.`
    : `Cleared ${cleared} of ${formatCount(before, 'page')}.`
}

export function showTags(tags: (TagCount & { command: string })[]): string {
  if (tags.length === 0) return 'No stored page has a tag, or the cache is empty.'
  return table([['PAGES', 'TAG', 'TO CLEAR IT'], ...tags.map(({ tag, pages, command }) => [pages, tag, command])])
}

/** Only our labels reach the left edge, and each line of page text is marked, so that none can pass for one of ours. */
function showVerdict({ summary, routes, reasons }: Verdict): string[] {
  return [
    sentences(['The process that answered is in shadow mode.', ...summary]),
    ...routes.map(({ route, differed, url, problem, excerpt, cures }) =>
      labelled([
        ['Route', [route]],
        ['Differed', [`${formatCount(differed, 'time')}, such as at ${url}`]],
        ['Problem', [problem]],
        ['Excerpt', excerpt ? ["The stored page has -, and the app's answer has +."] : []],
        ['', excerpt.split('\n'), '| '],
        ...cures.map((cure): [string, string[]] => ['Cure', [cure]]),
      ]),
    ),
    ...reasons.map(({ reason, count, cause, cure }) =>
      labelled([
        ['Not stored', [`${formatCount(count, 'time')} (${reason}). ${cause}`]],
        ['Cure', [cure]],
      ]),
    ),
  ]
}

function showRequests({ hitRatio, hits, misses, bypasses, shadow }: Counts): string {
  if (!shadow)
    return `Hit ratio  ${(100 * hitRatio).toFixed(1)}% (hits ${hits}, misses ${misses}, bypasses ${bypasses})`
  return table([
    ['Would-be hits', `${shadow.wouldHit}, of which ${shadow.differed} differed`],
    ['Misses', misses],
    ['Other bypasses', bypasses - shadow.wouldHit],
  ])
}

export function showReport({ store, pages, bytes, tags, process, verdict }: Report): string {
  const figures = table([
    ['Store', store],
    ['Pages', pages || '0: the cache is empty'],
    ['Size', formatBytes(bytes)],
    ['Tags', tags],
  ])
  // A would-be hit is no fault, and the verdict has given its own reasons.
  const omitted = ['shadow', ...(verdict?.reasons.map(({ reason }) => reason) ?? [])]
  const reasons = (process?.reasons ?? [])
    .filter(({ reason }) => !omitted.includes(reason))
    .map(({ count, reason, cure }) => [count, reason, cure])
  return [
    ...(verdict ? showVerdict(verdict) : []),
    `In the store, ${store === 'memory' ? 'which only the process that answered uses' : 'for all the processes that share it'}:\n${figures}`,
    process
      ? `In the process that answered, since it started:\n${showRequests(process)}`
      : 'Each process has its own hit ratio and, in shadow mode, its own verdict. Ask one with --admin.',
    ...(reasons.length > 0 ? [table([['NOT STORED', 'REASON', 'WHAT TO DO'], ...reasons])] : []),
  ].join('\n\n')
}

export function showInspection(inspection: Inspection, isFromApp: boolean): string {
  const { url, state, groups, notes } = explanationOf(inspection, isFromApp)
  const blocks = groups.map((facts) => labelled(facts.map(({ label, values }) => [label, values])))
  return [sentences([`${url} is ${state}.`]), ...blocks, sentences(notes)].filter(Boolean).join('\n\n')
}

/** Every line of page text is indented, so that none can pass for one of ours. */
function showDrift(drift: DriftEvent): string {
  const details = [meaningOf(drift), ...drift.excerpt.split('\n')].map((line) => `  ${line.replaceAll('\t', '  ')}`)
  return [`${drift.kind}: ${drift.url}`, ...details].map(printable).join('\n')
}

export function showAudited({ audited, drifts, skipped, notes, error }: Audited): string {
  const tally = (['stale', 'input', 'volatile'] as const).map(
    (kind) => `${drifts.filter((drift) => drift.kind === kind).length} ${kind}`,
  )
  const ending = [
    ...notes,
    audited > 0
      ? `Audited ${formatCount(audited, 'page')}: ${drifts.length > 0 ? tally.join(', ') : 'no differences'}.`
      : 'Nothing was audited: no stored page could be compared.',
    skipped.length > 0 && `Skipped ${formatCount(skipped.length, 'URL')}.`,
    error && `The audit did not finish: ${error}`,
  ]
  return [
    drifts.length > 0 && 'Lines with - are from the stored page, and lines with + from a new render.',
    ...drifts.map(showDrift),
    table(skipped.map(({ url, message }) => ['skipped', url, message])),
    ending.flatMap((line) => (line ? printable(line) : [])).join('\n'),
  ]
    .filter(Boolean)
    .join('\n\n')
}

export function showWarmed(result: WarmResult): string {
  const { results, stored, cached, uncacheable, failed, aborted, origin = 'the site', notes = [] } = result
  const problems = results.flatMap(({ url, outcome, message }) => (message ? [[outcome, url, message]] : []))
  const lines = [
    ...notes.map(printable),
    stored + cached > 0 ? `Warmed ${origin}.` : `Nothing was warmed: no page of ${origin} could be stored.`,
    `${stored} stored, ${cached} already cached, ${uncacheable} not cacheable, ${failed} failed${aborted ? ', and then stopped' : ''}.`,
  ].join('\n')
  return problems.length > 0 ? `${table(problems)}\n\n${lines}` : lines
}
