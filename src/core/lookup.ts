import { checkLedger } from '../invalidation/check.ts'
import type { ForwardReason } from '../model/decision.ts'
import { ANY_ORIGIN, onAnyOrigin } from '../model/key.ts'
import type { Stamp } from '../model/ledger.ts'
import { ageOf, type Entry, type Identity, type Page, type PageSummary } from '../model/page.ts'
import type { RevalidationOutcome } from '../model/revalidation.ts'
import { inTime, readEntry } from '../model/store.ts'
import { tokenOf } from '../node/loopback.ts'
import { type Awaitable, when } from '../support/awaitable.ts'
import { DryRun } from '../tracking/render-state.ts'
import type { Core } from './core.ts'
import { admits } from './policy/audience.ts'
import type { CacheRequest, LookupKey } from './policy/classify.ts'
import { type Usability, usabilityOf } from './policy/usability.ts'
import { noteUse, otherVariantKeys, variantKey, variantsAgreeing } from './variants.ts'

export interface Lookup extends Usability {
  /** Where the ledger stood. A render that follows is stamped with it. */
  stamp: Stamp
  /** The key, with the request's variant if the URL is known to have variants. */
  key: string
  /** The page that was there, if it is open to this visitor. `use` says what it is good for. */
  page: Page | undefined
  /** Why the request goes to the app, if it does. */
  forward: ForwardReason
  /** The visitor has asked for something newer than this page, and so waits for nobody's render. */
  isDeclined?: true
  /** What came of trying to revalidate the page. */
  revalidation?: RevalidationOutcome | undefined
}

type Read = (key: string) => Awaitable<Entry | undefined>

interface Search {
  core: Core
  wanted: LookupKey
  stamp: Stamp
}

/** Looks in this process first, and asks a shared store only if that yields no fresh page. One time limit covers it all. */
export function lookUp(core: Core, wanted: LookupKey, known?: Stamp): Awaitable<Lookup> {
  const { store } = core
  const lookup = when(known ?? store.stamp(), (stamp) => {
    const search = { core, wanted, stamp }
    const local = findEither(search, store.peek)
    const { fetch } = store
    return fetch ? when(local, (found) => (found.use === 'fresh' ? found : fetchEither(search, fetch))) : local
  })
  return lookup instanceof Promise ? inTime(store, lookup) : lookup
}

/** `lookUp`, less what this request will not take. */
export function lookUpRequest(core: Core, request: CacheRequest): Awaitable<Lookup> {
  const found = lookUp(core, request)
  const { isBackground, directives } = request
  if (!isBackground && !directives) return found
  return when(found, (lookup): Lookup => {
    const { page, use } = lookup
    if (isBackground && tokenOf(request.exchange.req) instanceof DryRun)
      return { ...lookup, use: 'none', page: undefined }
    if (isBackground) return use === 'fresh' ? lookup : { ...lookup, use: 'none' }
    if (!directives || !page || !isUsable(lookup)) return lookup
    const now = core.settings.now()
    const isEnough = ageOf(page, now) < directives.maxAge && page.lifetime.staleAt - now >= directives.minFresh
    if (use === 'fresh' && isEnough) return lookup
    return { ...lookup, use: 'none', forward: use === 'fresh' ? 'request' : 'stale', isDeclined: true }
  })
}

async function findFresh(core: Core, wanted: LookupKey): Promise<Page | undefined> {
  const { use, page } = await lookUp(core, wanted)
  return use === 'fresh' ? page : undefined
}

/** `findFresh`, or else the latest fresh variant that differs from what is wanted only in fields that are not known. */
export async function findAnyVariant(
  core: Core,
  wanted: LookupKey,
  isKnown: (field: string) => boolean = () => false,
): Promise<Page | undefined> {
  let page = await findFresh(core, wanted)
  const index = page ? undefined : await readEntry(core.store, wanted.key)
  for (const { key } of variantsAgreeing(core.settings, index, wanted, isKnown))
    page ??= await findFresh(core, { ...wanted, key })
  return page
}

const RANK: Record<Usability['use'], number> = { none: 0, fallback: 1, stale: 2, fresh: 3 }

const better = (first: Lookup, second: Lookup): Lookup => (RANK[second.use] > RANK[first.use] ? second : first)

/** A page that was `put` without a host stands in for any host's own. */
function findEither(search: Search, read: Read): Awaitable<Lookup> {
  const { key } = search.wanted
  return when(find(search, read, key), (own) => {
    if (own.use === 'fresh' || key.startsWith(ANY_ORIGIN)) return own
    return when(find(search, read, onAnyOrigin(key)), (shared) => better(own, shared))
  })
}

/** `findEither`, with both first reads in one round trip. */
async function fetchEither(search: Search, fetch: Read): Promise<Lookup> {
  const keys = [...new Set([search.wanted.key, onAnyOrigin(search.wanted.key)])]
  const entries = await Promise.all(keys.map(fetch))
  return findEither(search, (key) => (keys.includes(key) ? entries[keys.indexOf(key)] : fetch(key)))
}

function find(search: Search, read: Read, key: string): Awaitable<Lookup> {
  return when(read(key), (entry) => {
    if (entry?.kind !== 'index') return assess(search, key, entry, 'uri-miss')
    const own = variantKey(search.core, entry, search.wanted)
    return when(findVariant(search, read, own), (found) => {
      if (found.use === 'fresh') return found
      // One that has ended must not hide another, such as the page that was `put` in its place.
      let best: Awaitable<Lookup> = found
      for (const other of otherVariantKeys(search.core, entry, search.wanted, own))
        best = when(best, (soFar) => when(findVariant(search, read, other), (next) => better(soFar, next)))
      return best
    })
  })
}

function findVariant(search: Search, read: Read, key: string): Awaitable<Lookup> {
  return when(read(key), (variant) => {
    if (variant?.kind === 'page') noteUse(variant)
    return assess(search, key, variant, 'vary-miss')
  })
}

function assess(search: Search, key: string, page: Entry | undefined, absent: ForwardReason): Awaitable<Lookup> {
  const { core, wanted, stamp } = search
  const isOpen = page?.kind === 'page' && admits(page.audience, wanted.credential) && hasGiven(page, wanted)
  if (!isOpen || (wanted.place && page.place && page.place !== wanted.place)) {
    const reason = isOpen && page.place === 'mount' ? 'inner-cache' : undefined
    return { use: 'none', reason, stamp, key, page: undefined, forward: absent }
  }
  const requested = asRequested(page, wanted.identity)
  return when(checkLedger(core.store, requested, stamp), (verdict) => {
    const { use, reason } = usabilityOf(core, page, verdict)
    const lookup: Lookup = { use, reason, stamp, key, page, forward: 'stale' }
    return verdict === 'valid' || requested !== page ? lookup : revalidate(core, lookup, page)
  })
}

/** Gives an invalidated page a second chance. Its lifetime and its files count as they did. */
function revalidate(core: Core, lookup: Lookup, page: Page): Awaitable<Lookup> {
  const { revalidator } = core.hooks
  if (!revalidator || usabilityOf(core, page, 'valid').use !== 'fresh') return lookup
  return when(revalidator.revalidate(page, lookup.stamp), (outcome): Lookup => {
    const revalidation = outcome === 'valid' ? undefined : outcome
    if (outcome !== 'valid' && outcome !== 'revalidated') return { ...lookup, revalidation }
    const { use, reason } = usabilityOf(core, page, 'valid')
    return { ...lookup, use, reason, revalidation: use === 'fresh' ? revalidation : undefined }
  })
}

/** A page may be from before these fields were known to matter. One that was `put` is for every request. */
function hasGiven(page: Page, { given }: LookupKey): boolean {
  return !given || page.place === undefined || given.every((field) => field in page.vary)
}

/** The `key` option can give several URLs one page. Forgetting any of them has to reach that URL's visitors. */
function asRequested(page: Page, identity: Identity): PageSummary {
  if (identity.customKey === undefined) return page
  const { origin, path, query } = page.identity
  if (identity.origin === origin && identity.path === path && identity.query === query) return page
  return { ...page, checked: undefined, alias: identity }
}

export function isUsable({ use }: Lookup): boolean {
  return use === 'fresh' || use === 'stale'
}
