import * as z from 'zod'
import { lowerCaseNames } from '../http/headers.ts'
import { parseGivenUrl, withoutParams } from '../http/url.ts'
import { type Checked, checkOptions, field, listOf, tagList } from '../options/check.ts'
import type { Settings } from '../options/settings.ts'
import { ANY_ORIGIN, varyValuesOf } from '../page/key.ts'
import { badInput } from '../support/errors.ts'
import type { ClearOptions, ForgetSelector, InvalidationEvent, InvalidationOptions } from '../types.ts'
import type { LedgerChange } from './ledger.ts'
import { EVERY_PAGE, fragmentName, hostName, keyName, slotNames, softName, tagName, urlName } from './names.ts'
import { withParents } from './rules.ts'
import type { Selector } from './selector.ts'

/** A call to `forget` or `clear`, as the ledger will record it and as listeners will hear of it. */
export interface Plan {
  change: LedgerChange
  event: InvalidationEvent
  rewarm?: boolean | undefined
}

const urlList = listOf(z.union([z.string(), z.instanceof(URL).transform(String)]), 'a URL or a list of URLs')

const commonFields = { soft: field.flag, rewarm: field.flag } satisfies Record<keyof InvalidationOptions, z.ZodType>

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
  const targets: Selector[] = urls?.map((url) => selectUrl(settings, url)) ?? [{ groups: [] }]
  const selectors = targets.map((target) => ({
    ...target,
    ...conditions,
    ...(target.query && { query: { ...target.query, ...conditions?.query } }),
    groups: [...target.groups, ...tagGroups],
  }))
  const selector = conditions || (urls && tags) ? (given as ForgetSelector) : undefined
  return {
    change: changeOf(selectors, soft),
    event: { all: false, soft, automatic: false, urls: urls ?? [], tags: tags ?? [], selector },
    rewarm,
  }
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

function selectUrl(settings: Settings, url: string): Selector {
  const { host, path, query } = parseGivenUrl(url, 'forget()')
  const isPrefix = path.endsWith('/*')
  if (path.endsWith('*') && !isPrefix && !path.slice(0, -1).includes('*')) {
    // Taken literally it would remove nothing, and the caller would not know.
    throw badInput(
      'forget()',
      "a wildcard only as a whole last segment, as in '/a/*' (write a literal star as %2A)",
      url,
    )
  }
  const kept = query ? withoutParams(query, settings.isIgnoredParam) : undefined
  if (host && !isPrefix && kept === undefined) return { groups: [[hostName(host, path), hostName(ANY_ORIGIN, path)]] }
  return {
    groups: [[urlName(path, kept)]],
    ...(host && { host }),
    ...(isPrefix && kept && { query: Object.fromEntries(new URLSearchParams(kept)) }),
  }
}

export function planClear(input: unknown): Plan {
  const given = input === undefined || isOptions(input) ? (input ?? {}) : { tags: input }
  const { tags, match, soft = false, rewarm } = checkOptions('clear()', clearFields, given)
  if (!tags) {
    // A tag list that turned out undefined must not empty the whole cache.
    if ('tags' in given || match) throw badInput('option "tags" of clear()', tagList.description ?? '', undefined)
    const change = soft ? { names: [softName(EVERY_PAGE)] } : { reset: true }
    return { change, rewarm, event: { all: true, soft, automatic: false, urls: [], tags: [], selector: undefined } }
  }
  const names = tags.map(tagName)
  const needsAll = match === 'all' && names.length > 1
  return {
    change: changeOf([{ groups: needsAll ? names.map((name) => [name]) : [names] }], soft),
    event: { all: false, soft, automatic: false, urls: [], tags, selector: needsAll ? { tags, match } : undefined },
    rewarm,
  }
}

export function planForgetFragment(key: string): Plan {
  return {
    change: { names: [fragmentName(key)] },
    event: { all: false, soft: false, automatic: false, urls: [], tags: [], selector: undefined, fragment: key },
  }
}

export function checkInvalidate(args: unknown[]): { names: string[]; options: Checked<typeof commonFields> } {
  const hasOptions = isOptions(args.at(-1))
  const given = hasOptions ? args.slice(0, -1) : args
  const names = tagList.safeParse(given.flat()).data
  if (!names || given.length === 0) throw badInput('invalidate()', "names such as 'posts:7'", given)
  return { names, options: checkOptions('invalidate()', commonFields, hasOptions ? args.at(-1) : undefined) }
}

/** `posts:7` names the record's own tag, and `posts`, the tag of the listings that it may be in. */
export function planChanged(
  settings: Settings,
  names: string[],
  ruled: { urls: string[]; tags: string[] } | undefined,
  { soft = false, rewarm }: Checked<typeof commonFields>,
): Plan {
  const urls = ruled?.urls ?? []
  const tags = [...new Set([...names.flatMap(withParents), ...(ruled?.tags ?? [])])]
  return {
    change: changeOf([{ groups: [tags.map(tagName)] }, ...urls.map((url) => selectUrl(settings, url))], soft),
    event: { all: false, soft, automatic: false, urls, tags, selector: undefined },
    rewarm,
  }
}

/** `put` replaces these pages, wherever they are held or being rendered. */
export function planReplaced(url: string, keys: string[]): Plan {
  return {
    change: { names: keys.map(keyName) },
    event: { all: false, soft: false, automatic: false, urls: [url], tags: [], selector: undefined },
  }
}

export function planWritten(paths: string[]): Plan {
  return {
    change: { slots: paths.flatMap(slotNames) },
    event: { all: false, soft: false, automatic: true, urls: paths, tags: [], selector: undefined },
  }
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
