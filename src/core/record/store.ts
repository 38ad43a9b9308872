import type { HeaderValue } from '../../http/headers.ts'
import { lowerCaseNames } from '../../http/headers.ts'
import { cdnHeader } from '../../invalidation/cdn.ts'
import { checkLedger } from '../../invalidation/check.ts'
import { baseKeyOf, FRAGMENT, memberOf } from '../../model/key.ts'
import type { Entry, FileDependency, Page, StoredHeader } from '../../model/page.ts'
import { copyPage, etagOf, weighPage } from '../../model/page.ts'
import type { Refusal } from '../../model/reasons.ts'
import type { Settings } from '../../options/settings.ts'
import type { Awaitable } from '../../support/awaitable.ts'
import { allOf, when } from '../../support/awaitable.ts'
import { sourcesOf } from '../../tracking/code/sources.ts'
import type { Dependencies } from '../../tracking/dependencies.ts'
import type { InputSource } from '../../tracking/inputs/values.ts'
import type { Core } from '../core.ts'
import type { CacheRequest } from '../policy/classify.ts'
import { storedOutlivedLifetime } from '../serve/head.ts'
import { indexWith, varyOf } from '../variants.ts'

export interface PageParts
  extends Pick<Page, 'identity' | 'stamp' | 'lifetime' | 'body' | 'form' | 'audience'>,
    Partial<Pick<Page, 'route' | 'renderTime' | 'status' | 'statusMessage' | 'encodings' | 'compression'>>,
    Partial<Pick<Page, 'headers' | 'removedHeaders' | 'dynamic' | 'place'>> {
  dependencies: Dependencies
  /** When the render began, by `performance.now()`. */
  startedAt: number
  /** Headers and inputs, and the request that their values come from. */
  varyFields?: readonly string[]
  source?: InputSource
}

/** Makes what is stored, for a response, a fragment or `put`. Throws what the file system throws. */
export function buildPage(core: Core, parts: PageParts): Page | Refusal {
  const { settings } = core
  const { identity, dependencies } = parts
  const refusal = dependencies.end()
  if (refusal) return refusal
  const files = core.files.describe([...settings.dependsOn, ...dependencies.files], parts.startedAt)
  if ('reason' in files) return files

  const baseKey = baseKeyOf(identity)
  const vary = varyOf(settings, parts.varyFields ?? [], parts.source ?? { headers: {} })
  // Spreading `parts` into this would take V8's slow path for every field.
  const page = copyPage({
    kind: 'page',
    identity,
    stamp: parts.stamp,
    lifetime: parts.lifetime,
    route: parts.route,
    renderTime: parts.renderTime,
    status: parts.status ?? 200,
    statusMessage: parts.statusMessage,
    headers: parts.headers ?? [],
    removedHeaders: parts.removedHeaders ?? [],
    body: parts.body,
    dynamic: parts.dynamic,
    encodings: parts.encodings ?? {},
    compression: parts.compression ?? 'never',
    place: parts.place,
    form: parts.form,
    audience: parts.audience,
    bytes: 0,
    key: baseKey + memberOf(vary),
    baseKey,
    vary,
    tags: [...new Set([...settings.tags, ...dependencies.tags])],
    narrowTags: dependencies.narrowTags && [...settings.tags, ...dependencies.narrowTags],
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
  return sourcesOrNone(reporter, () =>
    files.describeCode(new Set([...code].flatMap((each) => (typeof each === 'string' ? each : sourcesOf(each))))),
  )
}

/** Reports a failure to find source files, and gives none. */
export function sourcesOrNone<Source>(reporter: Core['reporter'], find: () => Source[]): Source[] {
  try {
    return find()
  } catch (cause) {
    reporter.error(
      new Error("pagekeep: cannot find a handler's source file, so set `version` for each deploy", { cause }),
    )
    return []
  }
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

/** Writes a page, and lists it in its URL's index if it is a variant. Any refusal is known before the write begins. */
export function storePage(core: Core, page: Page, request?: CacheRequest): Awaitable<Refusal | undefined> {
  return when(writePage(core, page, request), (refusal) => {
    if (!refusal) for (const listener of core.hooks.stored) listener(page, request)
    return refusal
  })
}

function writePage(core: Core, page: Page, request: CacheRequest | undefined): Awaitable<Refusal | undefined> {
  const { store } = core
  if (!store.fits(page.bytes)) return { reason: 'too-large' }
  // Every read checks the page anyway. Doing it now, where it is free, spares a newer page from being overwritten.
  if (!store.isShared && when(store.stamp(), (stamp) => checkLedger(store, page, stamp)) === 'invalid')
    return { reason: 'invalidated' }
  if (page.key === page.baseKey) return write(core, [page])

  const index = indexWith(core, page, request)
  return index ? write(core, [page, index]) : { reason: 'too-many-variants' }
}

function write({ store, settings }: Core, entries: Entry[]): Awaitable<undefined> {
  const now = settings.now()
  const endOf = (entry: Entry): number => (entry.kind === 'index' ? entry : entry.lifetime).deleteAt
  return allOf(entries.map((entry) => store.set(entry, endOf(entry) - now)))
}
