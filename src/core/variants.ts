import { inputsOf, isInput, REWRITTEN, varyValuesOf } from '../model/key.ts'
import { type Entry, type Index, limits, makeIndex, type Page } from '../model/page.ts'
import type { Settings } from '../options/settings.ts'
import { attempt } from '../support/awaitable.ts'
import { ABSENT, type InputSource, readerOf } from '../tracking/inputs/values.ts'
import type { Core } from './core.ts'
import type { LookupKey } from './policy/classify.ts'

/*
 * A URL with variants has an index at its base key. Each member spells the fields on which its page varies, with their
 * values, so pages that vary on different fields stand side by side.
 */

/** Spells the member that a request has for one list of fields. */
type Speller = (settings: Settings, source: InputSource) => string

interface Reading {
  /** One for each different list of fields, the latest first. */
  spellers: Speller[]
  members: Set<string>
  /** The fields that were decided above the cache for some request, and so count for all. */
  given: string[]
}

const readings = new WeakMap<Index, Reading>()
/** The variants that have been asked for since their index was last full. */
const used = new WeakSet<Page>()

function readerFor(field: string): (settings: Settings, source: InputSource) => string | null {
  if (isInput(field)) return readerOf(field)
  return (settings, { headers }) => varyValuesOf([field], headers, settings.credentialHeaders)[field] ?? null
}

/** The values of these fields for a page that was rendered for `source`. It found nothing in the session, or it is not kept. */
export function varyOf(settings: Settings, fields: readonly string[], source: InputSource): Page['vary'] {
  const find = (field: string): string | null =>
    field.startsWith('session:') ? ABSENT : readerFor(field)(settings, source)
  return Object.fromEntries(fields.map((field) => [field, find(field)]))
}

/** The same text as `memberOf`, made without an object since every hit on a variant needs it. */
function spellerFor(fields: readonly string[]): Speller {
  const parts = fields.map(
    (field, at) => [`${at ? ',' : ''}${JSON.stringify(field)}:`, readerFor(field), isInput(field)] as const,
  )
  return (settings, source) => {
    let member = '\n{'
    for (const [label, read, isPlain] of parts) {
      const value = read(settings, source)
      member += isPlain ? `${label}"${value}"` : label + JSON.stringify(value)
    }
    return `${member}}`
  }
}

function read(index: Index): Reading {
  let reading = readings.get(index)
  if (!reading) {
    const lists = index.members.toReversed().map((member) => Object.keys(JSON.parse(member) as object))
    const distinct = [...new Map([index.fields, ...lists].map((fields) => [fields.join('\n'), fields])).values()]
    const given = [...new Set(distinct.flat())].filter((field) => field === REWRITTEN || field.startsWith('above:'))
    const current = distinct.filter((fields) => given.every((field) => fields.includes(field)))
    reading = {
      spellers: (current.length > 0 ? current : distinct).map(spellerFor),
      members: new Set(index.members),
      given,
    }
    readings.set(index, reading)
  }
  return reading
}

/** The key of the variant that suits a request, or else of the one that it would probably make. */
export function variantKey({ settings }: Core, index: Index, wanted: LookupKey): string {
  const { spellers, members, given } = read(index)
  if (given.length > 0 && wanted.place) wanted.given = [...new Set([...given, ...(wanted.given ?? [])])]
  let first: string | undefined
  for (const spell of spellers) {
    const member = spell(settings, wanted)
    if (spellers.length === 1 || members.has(member)) return index.key + member
    first ??= member
  }
  return index.key + first
}

/** The keys of any further variants that suit a request, since they vary on other fields. */
export function otherVariantKeys({ settings }: Core, index: Index, wanted: LookupKey, key: string): string[] {
  const { spellers, members } = read(index)
  if (spellers.length === 1) return []
  const listed = spellers.map((spell) => spell(settings, wanted)).filter((member) => members.has(member))
  return listed.map((member) => index.key + member).filter((each) => each !== key)
}

/** The index's variants, the latest first, that agree with `source` on each field that `isKnown`. */
export function variantsAgreeing(
  settings: Settings,
  entry: Entry | undefined,
  source: InputSource,
  isKnown: (field: string) => boolean,
): Pick<Page, 'key' | 'vary'>[] {
  if (entry?.kind !== 'index') return []
  const agrees = ([field, value]: [string, string | null]): boolean =>
    !isKnown(field) || readerFor(field)(settings, source) === value
  return entry.members
    .toReversed()
    .map((member) => ({ key: entry.key + member, vary: JSON.parse(member) as Page['vary'] }))
    .filter(({ vary }) => Object.entries(vary).every(agrees))
}

/** What a request must repeat to render this variant again. A Referer is otherwise left out, even if Vary names it. */
export function inputsToRepeat(vary: Page['vary']): string[] {
  return 'referer' in vary ? [...inputsOf(vary), 'header:referer'] : inputsOf(vary)
}

export function noteUse(page: Page): void {
  used.add(page)
}

/** The URL's index with this page in it. Undefined if it is full, and every variant is in use. */
export function indexWith(core: Core, page: Page, request: LookupKey | undefined): Index | undefined {
  const entry = core.store.peek(page.baseKey)
  const index = entry?.kind === 'index' ? entry : undefined
  const member = page.key.slice(page.baseKey.length)
  // The page also takes the place of any other that its request would have got.
  const replaced = [
    member,
    ...(index && request ? read(index).spellers.map((spell) => spell(core.settings, request)) : []),
  ]
  const members = index?.members.filter((each) => !replaced.includes(each)) ?? []
  if (members.length >= limits.variantsPerUrl && !dropIdle(core, page.baseKey, members)) return undefined
  const deleteAt = Math.max(index?.deleteAt ?? 0, page.lifetime.deleteAt)
  return makeIndex(page.baseKey, Object.keys(page.vary), [...members, member], deleteAt)
}

/** The clock algorithm: a variant in use loses that mark and goes to the back, and the first without it is dropped. */
function dropIdle({ store, reporter }: Core, baseKey: string, members: string[]): boolean {
  const at = members.findIndex((member) => {
    const page = store.peek(baseKey + member)
    return page?.kind !== 'page' || !used.delete(page)
  })
  if (at < 0) return false
  const passed = members.splice(0, at + 1)
  const idle = passed.pop()
  members.push(...passed)
  attempt(
    () => store.delete(baseKey + idle),
    (error) => reporter.error(error),
  )
  return true
}
