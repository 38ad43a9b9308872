import * as z from 'zod'
import type { Warning } from '../diagnostics/warnings.ts'
import { lowerCaseNames } from '../http/headers.ts'
import { type GivenUrl, parseGivenUrl, withoutParams } from '../http/url.ts'
import { ANY_ORIGIN, varyValuesOf } from '../model/key.ts'
import type { LedgerChange } from '../model/ledger.ts'
import type { ClearOptions, ForgetSelector, InvalidationEvent, InvalidationOptions } from '../model/types.ts'
import { type Checked, checkOptions, field, listOf, tagList } from '../options/check.ts'
import { clearedTagMistakes, noEffect, pathMistakes, starMistakes } from '../options/mistakes.ts'
import { compilePath } from '../options/path-pattern.ts'
import type { Settings } from '../options/settings.ts'
import { badInput } from '../support/errors.ts'
import {
  EVERY_PAGE,
  fragmentName,
  hostName,
  keyName,
  redirectName,
  slotNames,
  softName,
  tagName,
  urlName,
} from './names.ts'
import { type Ruled, withParents } from './rules.ts'
import type { Selector } from './selector.ts'

/** A call to `forget` or `clear`, as the ledger will record it and as listeners will hear of it. */
export interface Plan {
  change: LedgerChange
  event: InvalidationEvent
  rewarm?: boolean | undefined
  /** The URLs for a CDN, where they are not the event's. */
  cdnUrls?: string[] | undefined
  mistakes?: Warning[] | undefined
  /** For a write to a source, the collections and fields that `ignore` would have to list for it to invalidate no page. */
  written?: readonly string[] | undefined
  /** Only what a tracked write has invalidated can be revalidated. */
  isTrackedWrite?: boolean | undefined
}

const urlList = listOf(z.union([z.string(), z.instanceof(URL).transform(String)]), 'a URL or a list of URLs')

const commonFields = { soft: field.flag, rewarm: field.flag } satisfies Record<keyof InvalidationOptions, z.ZodType>
type Options = Checked<typeof commonFields>

const forgetFields = {
  ...commonFields,
  urls: urlList,
  method: field.token.describe('a method name'),
  suffix: z.string().describe('text'),
  user: field.id,
  tags: tagList,
  query: field.values,
  headers: field.values,
  cookies: field.values,
} satisfies Record<keyof ForgetSelector, z.ZodType>

const clearFields = {
  ...commonFields,
  tags: tagList,
  match: z.enum(['any', 'all']).describe("'any' or 'all'"),
} satisfies Record<keyof ClearOptions, z.ZodType>

export function eventOf(fields: Partial<InvalidationEvent>): InvalidationEvent {
  return { all: false, soft: false, automatic: false, urls: [], tags: [], selector: undefined, ...fields }
}

function isOptions(value: unknown): value is object {
  return typeof value === 'object' && value !== null && !Array.isArray(value) && !(value instanceof URL)
}

export function planForget(settings: Settings, args: unknown[]): Plan {
  const given = args.length === 1 && isOptions(args[0]) ? args[0] : args.length > 0 ? { urls: args.flat() } : {}
  const { urls, tags, soft = false, rewarm, ...rest } = checkOptions('forget()', forgetFields, given)
  const conditions = conditionsOf(settings, rest)
  if (!urls && !tags && !conditions) {
    throw new TypeError('pagekeep: forget() needs a URL or a selector that is not empty; clear() removes everything')
  }
  const tagGroups = tags ? [tags.map(tagName)] : []
  const targets: Selector[] = urls?.flatMap((url) => selectUrl(settings, url)) ?? [{ groups: [] }]
  const selectors = targets.map((target) => ({
    ...target,
    ...conditions,
    ...(target.query && { query: { ...target.query, ...conditions?.query } }),
    groups: [...target.groups, ...tagGroups],
  }))
  const selector = conditions || (urls && tags) ? withTags(given, tags) : undefined
  const ignored = Object.keys(rest.query ?? {}).filter(settings.isIgnoredParam)
  return {
    change: changeOf(selectors, soft),
    event: eventOf({ soft, urls: urls ?? [], tags: tags ?? [], selector }),
    rewarm,
    cdnUrls: urls && widen(urls),
    mistakes: [
      ...pathMistakes('forget()', urls),
      ...clearedTagMistakes('forget()', tags),
      ...ignored.map((name) =>
        noEffect(
          '`query` of forget()',
          name,
          'The cache ignores this parameter, so this reaches only the pages that read it, whatever its value.',
        ),
      ),
    ],
  }
}

/** The selector as it was given, but with its tags as text. */
function withTags(given: ForgetSelector, tags: string[] | undefined): ForgetSelector<string> {
  return (tags && typeof given.tags !== 'string' ? { ...given, tags } : given) as ForgetSelector<string>
}

function conditionsOf(settings: Settings, given: Checked<typeof forgetFields>): Omit<Selector, 'groups'> | undefined {
  const { method, headers, ...rest } = given
  const sent = lowerCaseNames(headers ?? {})
  const conditions = Object.entries({
    ...rest,
    method: method?.toUpperCase().replace(/^HEAD$/, 'GET'),
    headers: varyValuesOf(Object.keys(sent), sent, settings.credentialHeaders),
  }).filter(([, value]) => (typeof value === 'object' ? Object.keys(value).length > 0 : value !== undefined))
  return conditions.length > 0 ? Object.fromEntries(conditions) : undefined
}

/** The pattern in a URL, and the prefix and path that cover it. Undefined for a path or plain prefix, which names can express. */
function patternIn(url: string, { path }: GivenUrl): { source: string; cover: string[] } | undefined {
  // Parsing has encoded the braces.
  const source = url.includes('{') ? path.replaceAll('%7B', '{').replaceAll('%7D', '}') : path
  const { isLiteral, prefix, matches } = compilePath(source)
  if (isLiteral || source === `${prefix}*`) return undefined
  return { source, cover: [`${prefix}*`, ...(matches(prefix) ? [prefix.slice(0, -1) || '/'] : [])] }
}

/** A URL that reads as a pattern may also be some page's own, so it selects both ways. */
function selectUrl(settings: Settings, url: string): Selector[] {
  const given = parseGivenUrl(url, 'forget()')
  const { host, path, query } = given
  const kept = query ? withoutParams(query, settings.isIgnoredParam) : undefined
  const onHost = host ? { host } : {}
  const conditions = { ...onHost, ...(kept && { query: Object.fromEntries(new URLSearchParams(kept)) }) }
  const literal: Selector = path.endsWith('/*')
    ? { groups: [[urlName(path)]], ...conditions }
    : host && kept === undefined
      ? { groups: [[hostName(host, path), hostName(ANY_ORIGIN, path)]] }
      : { groups: [[urlName(path, kept)]], ...onHost }
  const pattern = patternIn(url, given)
  if (!pattern) return [literal]
  return [literal, { groups: [pattern.cover.map((each) => urlName(each))], path: pattern.source, ...conditions }]
}

/** A CDN knows paths and prefixes at most, so each pattern is followed by those that cover it. */
function widen(urls: readonly string[]): string[] {
  return urls.flatMap((url) => {
    const given = parseGivenUrl(url, 'forget()')
    const cover = patternIn(url, given)?.cover ?? []
    return [url, ...cover.map((path) => (given.origin ?? '') + path)]
  })
}

export function planClear(input: unknown): Plan {
  const given = input === undefined || isOptions(input) ? (input ?? {}) : { tags: input }
  const { tags, match, soft = false, rewarm } = checkOptions('clear()', clearFields, given)
  if (!tags) {
    // A tag list that turned out undefined must not empty the whole cache.
    if ('tags' in given || match) throw badInput('option "tags" of clear()', tagList.description ?? '', undefined)
    const change = soft ? { names: [softName(EVERY_PAGE)] } : { reset: true }
    return { change, rewarm, event: eventOf({ all: true, soft }) }
  }
  const names = tags.map(tagName)
  const needsAll = match === 'all' && names.length > 1
  return {
    change: changeOf([{ groups: needsAll ? names.map((name) => [name]) : [names] }], soft),
    event: eventOf({ soft, tags, selector: needsAll ? { tags, match } : undefined }),
    rewarm,
    mistakes: clearedTagMistakes('clear()', tags),
  }
}

/** `clear({ tags })` for tags that we made ourselves, which need no checking. */
export function planTags(tags: string[]): Plan {
  return { change: { names: tags.map(tagName) }, event: eventOf({ tags }) }
}

export function planForgetFragment(key: string): Plan {
  return {
    change: { names: [fragmentName(key)] },
    event: eventOf({ fragment: key }),
    mistakes: starMistakes('forgetFragment()', [key]),
  }
}

export function checkInvalidate(args: unknown[]): { names: string[]; options: Options } {
  const hasOptions = isOptions(args.at(-1))
  const given = hasOptions ? args.slice(0, -1) : args
  const names = tagList.safeParse(given.flat()).data
  if (!names || given.length === 0) throw badInput('invalidate()', "names such as 'posts:7'", given)
  return { names, options: checkOptions('invalidate()', commonFields, hasOptions ? args.at(-1) : undefined) }
}

/** `posts:7` names the record's own tag, and `posts`, the tag of the listings that it may be in. */
export function planInvalidate(settings: Settings, names: string[], ruled: Ruled | undefined, options: Options): Plan {
  const { soft = false, rewarm } = options
  const urls = ruled?.urls ?? []
  const tags = [...new Set([...names.flatMap(withParents), ...(ruled?.tags ?? [])])]
  return {
    change: changeOf([{ groups: [tags.map(tagName)] }, ...urls.flatMap((url) => selectUrl(settings, url))], soft),
    event: eventOf({ soft, urls, tags }),
    rewarm,
    cdnUrls: widen(urls),
    mistakes: [
      ...clearedTagMistakes('invalidate()', names),
      ...clearedTagMistakes('the option `rules`', ruled?.tags),
      ...pathMistakes('the option `rules`', urls),
    ],
  }
}

/** `put` replaces these pages, wherever they are held or being rendered. */
export function planReplaced(url: string, keys: string[]): Plan {
  return { change: { names: keys.map(keyName) }, event: eventOf({ urls: [url] }) }
}

export function planWritten(paths: string[]): Plan {
  return { change: { slots: paths.flatMap(slotNames) }, event: eventOf({ automatic: true, urls: paths }) }
}

/**
 * A redirect with no tags of its own says nothing of what it was made from, and one that outlives a rename can close a
 * loop. So every invalidation by tag ends those too. The cache's `tags` are on every page, and do not count.
 */
export function withUntaggedRedirects(settings: Settings, { change, event }: Plan): LedgerChange {
  if (event.tags.length === 0) return change
  const names = [...new Set([redirectName([]), redirectName(settings.tags)])]
  return { ...change, names: [...(change.names ?? []), ...(event.soft ? names.map(softName) : names)] }
}

/** A selector that is only a choice of names is recorded as those names. The rest are merged where they can be. */
function changeOf(selectors: readonly Selector[], soft: boolean): LedgerChange {
  const names = new Set<string>()
  const compound = new Map<string, Selector>()
  for (const selector of selectors) {
    const { groups, ...conditions } = selector
    const [first = [], ...others] = groups
    if (groups.some((group) => group.length === 0)) continue
    if (groups.length === 1 && Object.keys(conditions).length === 0) {
      for (const name of first) names.add(soft ? softName(name) : name)
      continue
    }
    const shape = JSON.stringify([conditions, others])
    if (compound.has(shape)) compound.get(shape)?.groups[0]?.push(...first)
    else compound.set(shape, structuredClone(selector))
  }
  return {
    names: [...names],
    selectors: [...compound.values()].map((selector) => JSON.stringify({ ...selector, soft })),
  }
}
