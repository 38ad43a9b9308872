import type { Core } from '../flow/core.ts'
import { lookUp } from '../flow/lookup.ts'
import { lowerCaseNames } from '../http/headers.ts'
import { type GivenUrl, parseGivenUrl } from '../http/url.ts'
import { checkOptions } from '../options/check.ts'
import { baseKeyOf, hostsOf } from '../page/key.ts'
import type { Identity, Page } from '../page/page.ts'
import { readEntry } from '../stores/store.ts'
import type { CachedPage } from '../types.ts'
import type { Origins } from './origins.ts'
import { describe, survey } from './survey.ts'
import { type CheckedVariant, identityOf, requestHeadersOf, variantFields } from './variant.ts'

/** The page that a request for this URL would get. */
export async function findPage(
  core: Core,
  origins: Origins,
  input: unknown,
  options: unknown,
): Promise<Page | undefined> {
  const given = parseGivenUrl(input, 'has() or get()')
  const variant = checkOptions('has() or get()', variantFields, options)
  core.files.endTurn()
  for (const url of spellingsOf(given)) {
    const identities =
      core.settings.key && variant.key === undefined
        ? await identitiesByScan(core, url, variant)
        : (await origins.matching(url)).map((origin) => identityOf(core.settings, url, variant, origin))
    const pages = await Promise.all(identities.map((identity) => findVariant(core, identity, variant)))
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

async function findVariant(core: Core, identity: Identity, variant: CheckedVariant): Promise<Page | undefined> {
  const key = baseKeyOf(identity)
  const fresh = async (key: string): Promise<Page | undefined> => {
    const { use, page } = await lookUp(core, {
      key,
      identity,
      credential: undefined,
      headers: requestHeadersOf(variant),
    })
    return use === 'fresh' ? page : undefined
  }
  const page = await fresh(key)
  if (page || variant.headers) return page
  const index = await readEntry(core.store, key)
  for (const member of index?.kind === 'index' ? index.members.toReversed() : []) {
    const found = await fresh(key + member)
    if (found) return found
  }
  return undefined
}

/** The `key` option needs a real request, so without `variant.key` the page can only be found by its URL. */
async function identitiesByScan(core: Core, url: GivenUrl, variant: CheckedVariant): Promise<Identity[]> {
  const wanted = baseKeyOf(identityOf(core.settings, url, variant, ''))
  const identities: Identity[] = []
  for await (const batch of survey(core)) {
    for (const { identity } of batch.map(({ page }) => page)) {
      const isOnHost = url.host === undefined || hostsOf(identity.origin).includes(url.host)
      if (isOnHost && baseKeyOf({ ...identity, origin: '', customKey: undefined }) === wanted) identities.push(identity)
    }
  }
  return identities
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
