import { type HeaderValue, lowerCaseNames } from '../../http/headers.ts'
import { cdnHeader } from '../../invalidation/cdn.ts'
import { baseKeyOf, FRAGMENT, memberOf } from '../../model/key.ts'
import { copyPage, etagOf, type FileDependency, type Page, type StoredHeader, weighPage } from '../../model/page.ts'
import type { Refusal } from '../../model/reasons.ts'
import type { Settings } from '../../options/settings.ts'
import { sourcesOf } from '../../tracking/code/sources.ts'
import type { Dependencies } from '../../tracking/dependencies.ts'
import type { InputSource } from '../../tracking/inputs/values.ts'
import type { Core } from '../core.ts'
import { storedOutlivedLifetime } from '../serve/age.ts'
import { varyOf } from '../variants.ts'
import type { Bodies } from './compress.ts'

export interface PageParts
  extends Pick<Page, 'identity' | 'stamp' | 'lifetime' | 'form' | 'audience'>,
    Partial<Pick<Page, 'route' | 'renderTime' | 'status' | 'statusMessage'>>,
    Partial<Pick<Page, 'headers' | 'removedHeaders' | 'dynamic' | 'place'>> {
  dependencies: Dependencies
  /** When the render began, by `performance.now()`. */
  startedAt: number
  bodies: Bodies
  /** Headers and inputs, and the request that their values come from. */
  varyFields?: readonly string[]
  source?: InputSource
}

/** Makes what is stored, for a response, a fragment or `put`. Throws what the file system throws. */
export function buildPage(core: Core, parts: PageParts): Page | Refusal {
  const { settings } = core
  const { identity, dependencies } = parts
  if (dependencies.refusal) return dependencies.refusal
  const files = core.files.describe([...settings.dependsOn, ...dependencies.files], parts.startedAt)
  if ('reason' in files) return files

  const baseKey = baseKeyOf(identity)
  const vary = varyOf(settings, parts.varyFields ?? [], parts.source ?? { headers: {} })
  const page = copyPage({
    kind: 'page',
    status: 200,
    headers: [],
    removedHeaders: [],
    bytes: 0,
    ...parts,
    ...parts.bodies,
    key: baseKey + memberOf(vary),
    baseKey,
    vary,
    tags: [...new Set([...settings.tags, ...dependencies.tags])],
    fragments: [...dependencies.fragments],
    files: [...files, ...describeCode(core, dependencies)],
  })
  if (identity.method !== FRAGMENT) completeHead(settings, page)
  page.bytes = weighPage(page)
  return page
}

/** Only a shared store outlives the code that filled it. */
function describeCode({ store, files, reporter }: Core, { code }: Dependencies): FileDependency[] {
  if (!store.isShared) return []
  try {
    return files.describeCode(new Set([...code].flatMap((each) => (typeof each === 'string' ? each : sourcesOf(each)))))
  } catch (cause) {
    reporter.error(noSourceError(cause))
    return []
  }
}

export function noSourceError(cause: unknown): Error {
  return new Error("pagekeep: cannot find a handler's source file, so set `version` for each deploy", { cause })
}

/** Adds what a stored response has: a Date (RFC 9110 §6.6.1), a validator and any tags for a CDN. */
function completeHead(settings: Settings, page: Page): void {
  const headers = lowerCaseNames<HeaderValue>(Object.fromEntries(page.headers))
  const without = (unwanted: string): StoredHeader[] =>
    page.headers.filter(([name]) => name.toLowerCase() !== unwanted.toLowerCase())
  // Proxies count a page's age from its Date too. With none stored, Node dates each hit.
  if (storedOutlivedLifetime(page) !== undefined) page.headers = without('date')
  else if (headers.date === undefined) page.headers.push(['Date', new Date(page.lifetime.cachedAt).toUTCString()])
  if (page.dynamic) return
  if (headers.etag === undefined) page.etag = etagOf(page.body)
  const forCdn = page.identity.user === undefined ? cdnHeader(settings, page, headers, true) : undefined
  if (forCdn) page.headers = [...without(forCdn[0]), forCdn]
}
