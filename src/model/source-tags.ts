import { type KnownSource, knownSources } from './known-sources.ts'

/*
 * What a page read from a source is kept as tags, so the ledger, CDNs and released processes need know nothing more.
 * Processes that share a store must spell these alike, so they are part of the stored format.
 *
 *   pagekeep-<source>:posts                    any record of a collection
 *   pagekeep-<source>:posts:row:7              one record, by its key
 *   pagekeep-<source>:comments:by:post_id:7    the records in which a field has one value
 *   pagekeep-<source>:?                        anything, for a read that was not understood
 *   pagekeep-<source>:?.posts:…                a narrow tag, which only the ledger and a page's `narrowTags` have
 *
 * The tags to invalidate are the same, and namespaces that end in `:*`.
 */

const NARROW = '?.'

function escapePart(text: string): string {
  return /^[\w.-]*$/.test(text) ? text : text.replace(/[%:*?,]/g, (each) => `%${each.charCodeAt(0).toString(16)}`)
}

const unescapePart = (text: string): string => text.replace(/%(25|3a|2a|3f|2c)/g, (each) => decodeURIComponent(each))

/** Spells the tags of one source. */
export class SourceTags {
  readonly prefix: string
  /** On a page that may have read anything. Every write invalidates it. */
  readonly any: string
  /** Invalidates every page that read this source. */
  readonly every: string
  /**
   * A change of schema invalidates it, and other processes see from this that they must read the schema again. A page has
   * it if it depends on a definition, such as that of a function or of a collection that does not exist yet.
   */
  readonly schema: string

  constructor(source: string) {
    this.prefix = `pagekeep-${source}:`
    this.any = `${this.prefix}?`
    this.every = `${this.prefix}*`
    this.schema = `${this.prefix}?schema`
  }

  collection(name: string): string {
    return this.prefix + escapePart(name)
  }

  /** What the narrow tags of a collection begin with. */
  narrow(collection: string): string {
    return this.prefix + NARROW + escapePart(collection)
  }

  /** `key` has the canonical text of each field of the record's key, in the key's order. */
  record(collection: string, key: readonly string[]): string {
    return `${this.collection(collection)}:row:${key.map(escapePart).join(',')}`
  }

  /** With no `value`, the namespace of all that field's values. */
  byField(collection: string, field: string, value: string | undefined): string {
    return `${this.collection(collection)}:by:${escapePart(field)}:${value === undefined ? '*' : escapePart(value)}`
  }
}

const byPrefix = new Map(knownSources.map((source) => [new SourceTags(source.name).prefix, source]))

/** Undefined for a tag of the app's. */
export function sourceOf(tag: string): KnownSource | undefined {
  return byPrefix.get(tag.slice(0, tag.indexOf(':') + 1))
}

/** The tag of the collection that a source's tag belongs to. */
export function collectionTagOf(tag: string): string {
  const end = tag.indexOf(':', tag.indexOf(':') + 1)
  return end < 0 ? tag : tag.slice(0, end)
}

export const isNarrowTag = (tag: string): boolean => tag.startsWith(NARROW, tag.indexOf(':') + 1)

/** The namespace of the narrow tags of the collection that this tag belongs to, if its source has any. */
export function narrowNamespaceOf(tag: string): string | undefined {
  const [prefix, name = '?'] = tag.split(':', 2)
  return sourceOf(tag)?.hasNarrowTags && !/^[?*]/.test(name) ? `${prefix}:${NARROW}${name}:*` : undefined
}

/** Whether invalidating `written` reaches a page that has `read`. Both are tags of one source. */
export function reaches(written: string, read: string): boolean {
  return read === written || read.endsWith(':?') || (written.endsWith('*') && read.startsWith(written.slice(0, -1)))
}

/** What a tag of a collection stands for. `values` is absent for a namespace, and for the collection's own tag. */
export interface ParsedTag {
  source: KnownSource
  collection: string
  /**
   * `collection`: any record. `record`: by key. `field`: by the value of `field`. `every`: the collection's namespace.
   * `detail`: a narrow tag that says nothing of which records were read.
   */
  kind: 'collection' | 'record' | 'field' | 'every' | 'detail'
  field?: string | undefined
  values?: string[] | undefined
}

/** Undefined for a tag of the app's, and for those that name no one collection. */
export function parseSourceTag(tag: string): ParsedTag | undefined {
  const source = sourceOf(tag)
  const isNarrow = isNarrowTag(tag)
  const [, name = '', kind, first = '*', second = '*'] = (
    isNarrow ? tag.replace(NARROW, '').replace(':~:', ':') : tag
  ).split(':')
  if (!source || /^[?*]/.test(name)) return undefined
  const named = { source, collection: unescapePart(name) }
  const valuesIn = (text: string): string[] | undefined =>
    text === '*' ? undefined : text.split(',').map(unescapePart)
  if (kind === 'row') return { ...named, kind: 'record', values: valuesIn(first) }
  if (isNarrow && (kind !== 'in' || second === '*')) return { ...named, kind: kind === 'in' ? 'collection' : 'detail' }
  if (kind !== 'by' && !isNarrow) return { ...named, kind: kind === undefined ? 'collection' : 'every' }
  return { ...named, kind: 'field', field: first === '*' ? undefined : unescapePart(first), values: valuesIn(second) }
}
