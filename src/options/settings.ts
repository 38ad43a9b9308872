import { resolve } from 'node:path'
import { fileURLToPath } from 'node:url'
import type { Warning } from '../diagnostics/warnings.ts'
import type { Raw, Replacer } from '../model/dynamic.ts'
import { type Callback, type Checked, checkOptions } from './check.ts'
import * as defaults from './defaults.ts'
import { type Matcher, nameMatcher, pathMatcher } from './patterns.ts'
import { reviewOptions } from './review.ts'
import { optionFields } from './schema.ts'

type Given = Checked<typeof optionFields>
type Optional =
  'store' | 'suffix' | 'user' | 'key' | `shouldCache${string}` | 'bypass' | 'routes' | 'rules' | 'cdn' | 'version'
type Compiled = 'holes' | 'replacers' | 'methods' | 'credentialHeaders' | 'dependsOn' | 'root' | 'now'
type Patterns = 'contentTypes' | 'exclude' | 'query' | 'cookies'

/** The options with their defaults filled in and their patterns compiled, so that a request only reads them. */
export interface Settings
  extends Pick<Given, Optional & keyof Given>,
    Required<Omit<Given, Optional | Compiled | Patterns>> {
  holes: ReadonlyMap<string, { render: Callback; fallback?: string | Raw | undefined; timeout: number }> | undefined
  /** The custom ones. */
  replacers: Replacer<object>[]
  replacesTokens: boolean
  replacesNonces: boolean
  methods: ReadonlySet<string>
  credentialHeaders: ReadonlySet<string>
  dependsOn: string[]
  root: string
  now: () => number
  isCachedType: Matcher
  isExcluded: Matcher
  isIgnoredParam: Matcher
  isIgnoredCookie: Matcher
  isTrackingCookie: Matcher
  isTokenCookie: Matcher
  isIgnoredInput: Matcher
  isVaryCookie: Matcher
  isStrippedCookie: Matcher
  /** What to warn about. */
  mistakes: Warning[]
}

const WEEK = 7 * 24 * 3_600_000
const always: Matcher = () => true

export function toPath(path: string | URL): string {
  return path instanceof URL || path.startsWith('file://') ? fileURLToPath(path) : path
}

const lowerCase = (names: readonly string[]): string[] => names.map((name) => name.toLowerCase())

export function resolveSettings(options: unknown): Settings {
  if ('maxSize' in Object(options)) {
    throw new TypeError(
      'pagekeep: "maxSize" is an option of the store: responseCache({ store: memoryStore({ maxSize: \'512mb\' }) })',
    )
  }
  const given = checkOptions('responseCache()', optionFields, options)
  const { contentTypes = defaults.contentTypes, cookies = {}, query = {} } = given
  const isKeptParam = query.only && nameMatcher(query.only)
  const holes = Object.entries(given.holes ?? {}).map(
    ([name, hole]) => [name, { ...hole, timeout: ('timeout' in hole && hole.timeout) || 1000 }] as const,
  )
  const builtIn = (given.replacers ?? []).filter((replacer) => 'replaces' in replacer)
  const tokenCookies = builtIn.flatMap((replacer) => replacer.cookies)
  return {
    enabled: true,
    shadow: false,
    ttl: WEEK,
    staleWhileRevalidate: 0,
    staleIfError: 0,
    maxWait: 5000,
    invalidateOnWrite: true,
    respectRequestDirectives: false,
    tags: [],
    statuses: [200, 301, 308],
    fileCheckInterval: 0,
    maxBodySize: 8 * 1024 * 1024,
    compression: true,
    cacheStatus: true,
    serverTiming: false,
    warnings: true,
    inputs: true,
    audit: 0,
    ...given,
    mistakes: reviewOptions(given),
    holes: holes.length > 0 ? new Map(holes) : undefined,
    replacers: (given.replacers ?? []).filter((replacer) => 'beforeStore' in replacer),
    replacesTokens: builtIn.some(({ replaces }) => replaces === 'csrf'),
    replacesNonces: builtIn.some(({ replaces }) => replaces === 'nonce'),
    methods: new Set((given.methods ?? ['GET', 'HEAD']).map((method) => method.toUpperCase())),
    credentialHeaders: new Set([...defaults.credentialHeaders, ...lowerCase(given.credentialHeaders ?? [])]),
    dependsOn: (given.dependsOn ?? []).map(toPath),
    root: resolve(toPath(given.root ?? '.')),
    now: (given.now as (() => number) | undefined) ?? (() => Date.now()),
    isCachedType: contentTypes === 'any' ? always : nameMatcher(lowerCase(contentTypes)),
    isExcluded: pathMatcher(given.exclude ?? []),
    isIgnoredParam: isKeptParam ? (name) => !isKeptParam(name) : nameMatcher(query.ignore ?? defaults.trackingParams),
    isIgnoredCookie: nameMatcher([...defaults.trackingCookies, ...tokenCookies, ...(cookies.ignore ?? [])]),
    isTrackingCookie: nameMatcher(defaults.trackingCookies),
    isTokenCookie: nameMatcher(tokenCookies),
    isIgnoredInput: nameMatcher(lowerCase((typeof given.inputs === 'object' && given.inputs.ignore) || [])),
    isVaryCookie: nameMatcher(cookies.vary ?? []),
    isStrippedCookie:
      cookies.stripSetCookie === true ? always : nameMatcher([...tokenCookies, ...(cookies.stripSetCookie || [])]),
  }
}

export function hasReplacers({ replacers, replacesTokens, replacesNonces }: Settings): boolean {
  return replacers.length > 0 || replacesTokens || replacesNonces
}
