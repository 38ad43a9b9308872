import { HIDDEN_VALUE, hideQueryValues } from '../http/hide-query.ts'
import { knownSources } from '../model/known-sources.ts'
import { type ParsedTag, parseSourceTag, SourceTags, sourceOf } from '../model/source-tags.ts'
import type { InvalidationEvent } from '../model/types.ts'
import { listed, printableUpTo } from '../support/text.ts'

const MAX_NAME_LENGTH = 80

const shown = (text: string): string => printableUpTo(text, MAX_NAME_LENGTH)

/** What each source calls its collections, and then `others`, as a choice such as `table, tag or file`. */
export function collectionOr(...others: string[]): string {
  const nouns = new Set([...knownSources.map(({ nouns }) => nouns.collection), ...others])
  return [...nouns].join(', ').replace(/, (?=[^,]*$)/, ' or ')
}

/** `the tag a`, or `the tags a, b and 12 more`. */
function named(noun: string, names: readonly string[], show = shown): string {
  return `the ${noun}${names.length > 1 ? 's' : ''} ${listed(names.slice(0, 3).map(show), names.length)}`
}

/** A key is shown only if it is made of integers, since any other may be a session id. */
function keyOf({ values }: ParsedTag): string | undefined {
  if (!values || values.length > 4 || !values.every((value) => /^-?\d{1,19}$/.test(value))) return undefined
  return values.length > 1 ? `(${values.join(', ')})` : values[0]
}

/** `row 7`, `rows 7, 8 and 3 more`, or `2 rows` where the keys may not be shown. */
function recordsOf(records: readonly ParsedTag[], noun: string): string {
  const keys = records.flatMap((record) => keyOf(record) ?? [])
  if (keys.length === records.length) return `${noun}${keys.length > 1 ? 's' : ''} ${listed(keys)}`
  return records.length > 1 ? `${records.length.toLocaleString('en')} ${noun}s` : `one ${noun}`
}

/** Two sources may each have a collection of one name, and those are kept apart. */
function byCollection(tags: readonly string[]): [ParsedTag, ...ParsedTag[]][] {
  const collections = new Map<string, [ParsedTag, ...ParsedTag[]]>()
  for (const tag of tags) {
    const parsed = parseSourceTag(tag)
    const key = `${parsed?.source.name}:${parsed?.collection}`
    if (parsed && !collections.get(key)?.push(parsed)) collections.set(key, [parsed])
  }
  return [...collections.values()]
}

/** The write that invalidates these tags of one source, such as `a write to posts, row 7`. */
export function describeWrite(tags: readonly string[]): string {
  const source = tags.map(sourceOf).find(Boolean)
  if (!source) return 'a write'
  const [{ nouns }, { schema, every }] = [source, new SourceTags(source.name)]
  if (tags.includes(schema)) return `a change to the ${nouns.store}'s schema`
  const collections = byCollection(tags)
  const [own] = collections
  if (!own || tags.includes(every)) return `a write that may have changed any ${nouns.collection}`
  const names = collections.slice(0, 3).map(([{ collection }]) => shown(collection))
  const write = `a write to ${listed(names, collections.length)}`
  const records = own.filter(({ kind, values }) => kind === 'record' && values)
  const hasRecords = collections.length === 1 && records.length > 0 && own.every(({ kind }) => kind !== 'every')
  return hasRecords ? `${write}, ${recordsOf(records, nouns.record)}` : write
}

/** `describeWrite`, which also says so if the option `everyPage` made the write reach `all` pages. */
export function describeWriteEvent({ tags, all }: Pick<InvalidationEvent, 'tags' | 'all'>): string {
  return describeWrite(tags) + (all ? ', which invalidated every page' : '')
}

/** What a page with these tags read of each collection, such as `posts: row 7` or `comments: rows whose post_id is 7`. */
export function describeReads(tags: readonly string[]): string[] {
  const known = byCollection(tags).map((all) => {
    const [collection, noun] = [shown(all[0].collection), all[0].source.nouns.record]
    const read = all.filter(({ kind }) => kind !== 'detail')
    if (read.length === 0 || read.some(({ values }) => !values))
      return `${collection}: any ${all[0].source.isReadOnly ? 'change' : noun}`
    const isChosen = read.length < all.length && read.some(({ field }) => field !== undefined)
    const records = isChosen ? [] : read.filter(({ kind }) => kind === 'record')
    const fields = [...new Set(read.flatMap(({ field }) => field ?? []))].map((field) => {
      const keys = read.filter((each) => each.field === field).map(keyOf)
      const values = keys.every((key) => key !== undefined) && listed(keys).replace(' and ', ' or ')
      return values ? `${noun}s whose ${shown(field)} is ${values}` : `${noun}s chosen by ${shown(field)}`
    })
    const parts = [...(records.length > 0 ? [recordsOf(records, noun)] : []), ...fields.slice(0, 3)]
    return `${collection}: ${parts.join('; ')}`
  })
  const unknown = tags.flatMap((tag) => (tag.endsWith(':?') && sourceOf(tag)) || [])
  return [...known, ...unknown.map(({ nouns }) => `any ${nouns.collection}, since a query was not understood`)]
}

/** A tag with any key that may not be shown taken out. */
export function hideRecordKey(tag: string): string {
  const parsed = parseSourceTag(tag)
  return parsed?.values && keyOf(parsed) === undefined ? tag.slice(0, tag.lastIndexOf(':') + 1) + HIDDEN_VALUE : tag
}

/** The names of a selector's further conditions. Their values may be a visitor's. */
function conditionsOf({ selector }: InvalidationEvent): string[] {
  const given: Record<string, unknown> = { ...selector }
  return ['method', 'suffix', 'user', 'query', 'headers', 'cookies'].filter((name) => given[name] !== undefined)
}

/** What an invalidation reaches, as one short phrase with no control characters and no visitor's values. */
export function describeInvalidation(event: InvalidationEvent): string {
  const { all, urls, tags, fragment, selector } = event
  if (all) return tags.length > 0 ? describeWriteEvent(event) : 'everything'
  if (fragment !== undefined) return named('fragment', [fragment])
  const own = tags.filter((tag) => !sourceOf(tag))
  const needsAll = selector !== undefined && 'match' in selector && selector.match === 'all'
  const parts = [
    urls.length > 0 && named('URL', urls, (url) => shown(hideQueryValues(url))),
    own.length > 0 && named('tag', own) + (needsAll ? ' together' : ''),
    own.length < tags.length && describeWrite(tags),
  ].filter(Boolean)
  const reached = parts.join(selector ? ' with ' : ', and ')
  const conditions = conditionsOf(event)
  if (conditions.length === 0) return reached || 'nothing'
  return `${reached ? `${reached}, narrowed` : 'the pages chosen'} by ${conditions.join(' and ')}`
}

/** Why a page ended. `subject` is the tag, key or path. For a `write` it is a summary, since the tags may be many. */
export interface Cause {
  kind: keyof typeof CAUSES
  subject?: string
}

const CAUSES = {
  tag: (tag) => (tag.endsWith(':*') ? `the tags ${shown(tag)} were cleared` : `the tag ${shown(tag)} was cleared`),
  sourceTag: (tag) => (parseSourceTag(tag) ? describeWrite([tag]) : `a write to the ${sourceOf(tag)?.nouns.store}`),
  byHand: (tag) => `the tag "${describeReads([tag])[0] ?? shown(tag)}" was cleared by hand`,
  writeOrByHand: (tag) => `${describeWrite([tag])}, unless that was cleared by hand`,
  write: (summary) => summary,
  fragment: (key) => `the fragment ${shown(key)} was forgotten`,
  prefix: (prefix) => `the URLs ${shown(prefix)} were cleared`,
  file: (path) => `${shown(path)} changed`,
  folder: (path) => `a file in ${shown(path)} changed`,
  url: 'its URL was cleared',
  unsafeRequest: 'a POST, PUT, PATCH or DELETE named its URL, or redirected to it',
  selector: 'it matched the conditions of a `forget()` or `clear()`',
  redirect: `a ${collectionOr('tag')} was cleared, which invalidates every redirect that has no tag`,
  key: '`put()` replaced it, or the audit dropped it',
  audit: 'the audit found that it differed from a new render',
  everyPage: `a write reached something in \`everyPage\`, which invalidated every page`,
  all: 'the whole cache was cleared',
  reset: 'the whole cache was cleared, or the store lost its data',
  floor: 'more invalidations followed it than the store keeps track of',
  unknown: 'it was invalidated',
  expired: 'it expired',
  replaced: 'a new render replaced it, or the store dropped it to make room',
  evicted: 'the store dropped it, most likely to make room',
} satisfies Record<string, string | ((subject: string) => string)>

export function describeCause({ kind, subject = '' }: Cause): string {
  const wording = CAUSES[kind]
  return typeof wording === 'string' ? wording : wording(subject)
}
