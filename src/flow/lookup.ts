import type { IncomingHttpHeaders } from 'node:http'
import { judge } from '../invalidation/judge.ts'
import type { Stamp } from '../invalidation/ledger.ts'
import { ANY_ORIGIN, memberOf, onAnyOrigin, varyValuesOf } from '../page/key.ts'
import type { Entry, Identity, Page, PageSummary } from '../page/page.ts'
import type { Forward } from '../report/decision.ts'
import type { Reason } from '../report/reasons.ts'
import { type Awaitable, when } from '../support/awaitable.ts'
import type { Core } from './core.ts'
import { admits, type Credential } from './credentials.ts'

/** What is being looked for. */
export interface Wanted {
  key: string
  identity: Identity
  credential: Credential | undefined
}

export interface Lookup {
  /** Where the ledger stood. A render that follows is stamped with it. */
  stamp: Stamp
  /** The page, if there is one to serve. */
  page?: Page | undefined
  forward?: Forward | undefined
  /** Why the page that was there cannot be served. */
  reason?: Reason | undefined
}

type Read = (key: string) => Awaitable<Entry | undefined>

/** Looks in this process first, and asks a shared store only if that yields no page. */
export function lookUp(core: Core, wanted: Wanted, headers: IncomingHttpHeaders): Awaitable<Lookup> {
  const { store } = core
  return when(store.head(), (stamp) => {
    const search = { core, wanted, headers, stamp }
    const local = findEither(search, store.peek)
    const { fetch } = store
    return fetch ? when(local, (found) => (found.page ? found : fetchEither(search, fetch))) : local
  })
}

interface Search {
  core: Core
  wanted: Wanted
  headers: IncomingHttpHeaders
  stamp: Stamp
}

/** A page that was `put` without a host stands in for any host's own. */
function findEither(search: Search, read: Read): Awaitable<Lookup> {
  const { key } = search.wanted
  return when(find(search, read, key), (own) => {
    if (own.page || key.startsWith(ANY_ORIGIN)) return own
    return when(find(search, read, onAnyOrigin(key)), (shared) => (shared.page ? shared : own))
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
    if (entry?.kind !== 'index') return assess(search, entry, 'uri-miss')
    const values = varyValuesOf(entry.fields, search.headers, search.core.settings.credentialHeaders)
    return when(read(key + memberOf(values)), (variant) => assess(search, variant, 'vary-miss'))
  })
}

function assess({ core, wanted, stamp }: Search, page: Entry | undefined, absent: Forward): Awaitable<Lookup> {
  if (page?.kind !== 'page' || !admits(page.audience, wanted.credential)) return { stamp, forward: absent }
  return when(judge(core.store, asRequested(page, wanted.identity), stamp), (verdict): Lookup => {
    const reason = verdict === 'invalid' ? 'invalidated' : whyOutdated(core, page)
    return reason ? { stamp, forward: 'stale', reason } : { stamp, page }
  })
}

/** The `key` option can give several URLs one page. Forgetting any of them has to reach that URL's visitors. */
function asRequested(page: Page, identity: Identity): PageSummary {
  if (identity.customKey === undefined) return page
  const { origin, path, query } = page.identity
  if (identity.origin === origin && identity.path === path && identity.query === query) return page
  return { ...page, checked: undefined, alias: identity }
}

/** Why a page that the ledger allows is no longer good. */
export function whyOutdated({ settings, files }: Core, page: PageSummary): Reason | undefined {
  if (!(settings.now() < page.lifetime.staleAt)) return 'expired'
  return files.findChanged(page.files) && 'file-changed'
}
