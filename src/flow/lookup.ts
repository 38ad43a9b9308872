import type { IncomingHttpHeaders } from 'node:http'
import { judge } from '../invalidation/judge.ts'
import type { Stamp } from '../invalidation/ledger.ts'
import { ANY_ORIGIN, memberOf, onAnyOrigin, varyValuesOf } from '../page/key.ts'
import type { Entry, Identity, Page, PageSummary, Place } from '../page/page.ts'
import type { Forward } from '../report/decision.ts'
import { inTime } from '../stores/store.ts'
import { type Awaitable, when } from '../support/awaitable.ts'
import type { Core } from './core.ts'
import { admits, type Credential } from './credentials.ts'
import { type Standing, standingOf } from './standing.ts'

/** What is being looked for. */
export interface Wanted {
  /** The base key. */
  key: string
  identity: Identity
  /** Limits the search to pages that are open to such visitors. Unset when `user` has given it pages of its own. */
  credential: Credential | undefined
  headers: IncomingHttpHeaders
  /** Limits the search to pages that may be served there. */
  place?: Place | undefined
}

export interface Lookup extends Standing {
  /** Where the ledger stood. A render that follows is stamped with it. */
  stamp: Stamp
  /** The key, with the request's variant if the URL is known to have variants. */
  key: string
  /** The page that was there, if it is open to this visitor. `use` says what it is good for. */
  page: Page | undefined
  /** Why the request goes to the app, if it does. */
  forward: Forward
}

type Read = (key: string) => Awaitable<Entry | undefined>

interface Search {
  core: Core
  wanted: Wanted
  stamp: Stamp
}

/** Looks in this process first, and asks a shared store only if that yields no fresh page. One time limit covers it all. */
export function lookUp(core: Core, wanted: Wanted, known?: Stamp): Awaitable<Lookup> {
  const { store } = core
  const lookup = when(known ?? store.head(), (stamp) => {
    const search = { core, wanted, stamp }
    const local = findEither(search, store.peek)
    const { fetch } = store
    return fetch ? when(local, (found) => (found.use === 'fresh' ? found : fetchEither(search, fetch))) : local
  })
  return lookup instanceof Promise ? inTime(store, lookup) : lookup
}

const RANK: Record<Standing['use'], number> = { none: 0, fallback: 1, stale: 2, fresh: 3 }

/** A page that was `put` without a host stands in for any host's own. */
function findEither(search: Search, read: Read): Awaitable<Lookup> {
  const { key } = search.wanted
  return when(find(search, read, key), (own) => {
    if (own.use === 'fresh' || key.startsWith(ANY_ORIGIN)) return own
    return when(find(search, read, onAnyOrigin(key)), (shared) => (RANK[shared.use] > RANK[own.use] ? shared : own))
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
    const variantKey =
      key + memberOf(varyValuesOf(entry.fields, search.wanted.headers, search.core.settings.credentialHeaders))
    return when(read(variantKey), (variant) => assess(search, variantKey, variant, 'vary-miss'))
  })
}

function assess(
  { core, wanted, stamp }: Search,
  key: string,
  page: Entry | undefined,
  absent: Forward,
): Awaitable<Lookup> {
  if (page?.kind !== 'page' || !admits(page.audience, wanted.credential)) {
    return { use: 'none', reason: undefined, stamp, key, page: undefined, forward: absent }
  }
  if (wanted.place && page.place && page.place !== wanted.place) {
    return {
      use: 'none',
      reason: page.place === 'mount' ? 'inner-cache' : undefined,
      stamp,
      key,
      page: undefined,
      forward: absent,
    }
  }
  return when(judge(core.store, asRequested(page, wanted.identity), stamp), (verdict) => {
    const { use, reason } = standingOf(core, page, verdict)
    return { use, reason, stamp, key, page, forward: 'stale' }
  })
}

/** The `key` option can give several URLs one page. Forgetting any of them has to reach that URL's visitors. */
function asRequested(page: Page, identity: Identity): PageSummary {
  if (identity.customKey === undefined) return page
  const { origin, path, query } = page.identity
  if (identity.origin === origin && identity.path === path && identity.query === query) return page
  return { ...page, checked: undefined, alias: identity }
}

export function isServable({ use }: Lookup): boolean {
  return use === 'fresh' || use === 'stale'
}
