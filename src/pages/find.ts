import type { IncomingHttpHeaders } from 'node:http'
import type * as z from 'zod'
import type { Core } from '../core/core.ts'
import { findAnyVariant } from '../core/lookup.ts'
import { sortCookies, tenantOf } from '../core/policy/audience.ts'
import { lowerCaseNames } from '../http/headers.ts'
import { type GivenUrl, joinTarget, parseGivenUrl, withoutParams } from '../http/url.ts'
import { baseKeyOf, hostsOf } from '../model/key.ts'
import type { Identity, Page } from '../model/page.ts'
import type { CachedPage, Variant } from '../model/types.ts'
import { type Checked, checkOptions, field } from '../options/check.ts'
import { urlMistakes } from '../options/mistakes.ts'
import type { Settings } from '../options/settings.ts'
import { ADDRESS, LANGUAGE } from '../tracking/inputs/values.ts'
import type { Origins } from './origins.ts'
import { describe, scan } from './scan.ts'

/** The page that a request for this URL would get. */
export async function findPage(
  core: Core,
  origins: Origins,
  input: unknown,
  options: unknown,
): Promise<Page | undefined> {
  const given = parseGivenUrl(input, 'has() or get()')
  const variant = checkOptions('has() or get()', variantFields, options)
  core.reporter.warn(...urlMistakes('has() or get()', [given.path]))
  core.files.endTurn()
  for (const url of spellingsOf(given)) {
    const identities =
      core.settings.key && variant.key === undefined
        ? await identitiesByScan(core, url, variant)
        : (await origins.matching(url)).map((origin) => identityOf(core.settings, url, variant, origin))
    const pages = await Promise.all(identities.map((identity) => findVariant(core, identity, url, variant)))
    const page = pages.find(Boolean)
    if (page) return page
  }
  return undefined
}

/** The URL as given, then with its trailing slash the other way. */
function spellingsOf(url: GivenUrl): GivenUrl[] {
  if (url.path === '/') return [url]
  return [url, { ...url, path: url.path.endsWith('/') ? url.path.slice(0, -1) : `${url.path}/` }]
}

function findVariant(
  core: Core,
  identity: Identity,
  url: GivenUrl,
  variant: CheckedVariant,
): Promise<Page | undefined> {
  // The other cookies are in the identity.
  const ignored = Object.entries(variant.cookies ?? {}).filter(([name]) => core.settings.isIgnoredCookie(name))
  const headers = requestHeadersOf(variant)
  if (ignored.length > 0) headers.cookie ??= ignored.map((pair) => pair.join('=')).join('; ')
  const wanted = { key: baseKeyOf(identity), identity, credential: undefined, headers, url: joinTarget(url) }
  return findAnyVariant(core, wanted, (field) => {
    // Only a real request shows what is decided above the cache.
    if (field === LANGUAGE || field === ADDRESS) return false
    if (field.startsWith('query:') || (variant.cookies && field.startsWith('cookie:'))) return true
    return variant.headers !== undefined
  })
}

/** The `key` option needs a real request, so without `variant.key` the page can only be found by its URL. */
async function identitiesByScan(core: Core, url: GivenUrl, variant: CheckedVariant): Promise<Identity[]> {
  const wanted = baseKeyOf(identityOf(core.settings, url, variant, ''))
  const identities: Identity[] = []
  for await (const batch of scan(core)) {
    for (const { identity } of batch.map(({ page }) => page)) {
      const key = isOnHost(identity, url.host) && baseKeyOf({ ...identity, origin: '', customKey: undefined })
      if (key === wanted) identities.push(identity)
    }
  }
  return identities
}

/** A URL with no host stands for every host. */
export function isOnHost({ origin }: Identity, host: string | undefined): boolean {
  return host === undefined || hostsOf(origin).includes(host)
}

/** A copy, so that nothing the caller does to it can reach a visitor. */
export function toCachedPage(page: Page): CachedPage {
  const headers = lowerCaseNames(
    Object.fromEntries(page.headers.map(([name, value]) => [name, structuredClone(value)])),
  )
  return {
    ...describe(page, false),
    headers: page.etag ? { ...headers, etag: page.etag } : headers,
    body: Buffer.from(page.body),
  }
}

export const variantFields = {
  suffix: field.text,
  user: field.id,
  headers: field.values,
  cookies: field.values,
  key: field.text,
} satisfies Record<keyof Variant, z.ZodType>

export type CheckedVariant = Checked<typeof variantFields>

/** The identity that a request for this URL and variant would have. */
export function identityOf(settings: Settings, url: GivenUrl, variant: CheckedVariant, origin: string): Identity {
  const cookie = Object.entries(variant.cookies ?? {}).map((pair) => pair.join('='))
  return {
    origin,
    method: 'GET',
    path: url.path,
    query: withoutParams(url.query, settings.isIgnoredParam),
    customKey: variant.key,
    version: settings.version,
    suffix: variant.suffix,
    user: variant.user,
    cookies: sortCookies(settings, cookie.join('; ')).keyed,
    tenant: tenantOf(settings, requestHeadersOf(variant)),
  }
}

export function requestHeadersOf(variant: CheckedVariant): IncomingHttpHeaders {
  return lowerCaseNames(variant.headers ?? {})
}
