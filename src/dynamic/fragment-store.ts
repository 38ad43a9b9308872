import { sourcesOf } from '../code/sources.ts'
import type { RenderFragment } from '../context/api.ts'
import type { Registrations } from '../context/context.ts'
import type { Core } from '../flow/core.ts'
import { type Lookup, lookUp } from '../flow/lookup.ts'
import type { Stamp } from '../invalidation/ledger.ts'
import { ANY_ORIGIN, baseKeyOf, FRAGMENT } from '../page/key.ts'
import { copyPage, type Identity, type Page, type Slot, weighPage } from '../page/page.ts'
import type { Refusal } from '../report/reasons.ts'
import type { Awaitable } from '../support/awaitable.ts'
import { ownedCopy } from '../support/bytes.ts'
import { cutSlots, type Marked } from './markers.ts'

/* A fragment is stored as a page with no URL, so that the ledger, files and stores treat both alike. */

/** A fragment with no lifetime still needs one in a store. */
const FOREVER = 10 * 365 * 24 * 3_600_000
const MAX_KNOWN_FUNCTIONS = 1000

function identityOf({ settings }: Core, key: string): Identity {
  return { origin: ANY_ORIGIN, method: FRAGMENT, path: '', query: '', customKey: key, version: settings.version }
}

export function lookUpFragment(core: Core, key: string): Awaitable<Lookup> {
  const identity = identityOf(core, key)
  core.files.endTurn()
  return lookUp(core, { key: baseKeyOf(identity), identity, credential: undefined, headers: {} })
}

/** By source text, since each call makes a new closure. */
const knownSources = new Map<string, string[]>()

function codeOf({ store }: Core, render: RenderFragment): string[] {
  if (!store.fetch) return []
  const text = String(render)
  if (knownSources.size >= MAX_KNOWN_FUNCTIONS) knownSources.clear()
  if (!knownSources.has(text)) knownSources.set(text, sourcesOf(render))
  return knownSources.get(text) ?? []
}

export interface RenderedFragment {
  key: string
  body: Buffer
  scope: Registrations
  slots: Marked<Slot>
  render: RenderFragment
  stamp: Stamp
  startedAt: number
}

export function fragmentPage(
  core: Core,
  { key, body, scope, slots: marked, render, stamp, startedAt }: RenderedFragment,
): Page | Refusal {
  const now = core.settings.now()
  scope.code.push(...codeOf(core, render))
  if (scope.expiry <= now) return { reason: 'no-lifetime' }
  if (body.length > core.settings.maxBodySize) return { reason: 'too-large' }
  const files = core.files.describe([...core.settings.dependsOn, ...scope.files], startedAt)
  if ('reason' in files) return files

  const identity = identityOf(core, key)
  const end = Math.min(scope.expiry, now + FOREVER)
  const registeredEnd = Number.isFinite(scope.expiry) ? end : undefined
  const ends = { staleAt: end, revalidateUntil: end, errorUntil: end, deleteAt: end, registeredEnd }
  const { chunks, slots } = cutSlots(body, marked)
  const page = copyPage({
    kind: 'page',
    key: baseKeyOf(identity),
    baseKey: baseKeyOf(identity),
    identity,
    vary: {},
    status: 200,
    tags: [...new Set([...core.settings.tags, ...scope.tagSet])],
    fragments: [...new Set([key, ...scope.fragments])],
    files: [...files, ...core.files.describeCode(new Set(scope.code))],
    stamp,
    lifetime: { cachedAt: now, initialAge: 0, ...ends, mustRevalidate: true, cause: 'registered' },
    bytes: 0,
    headers: [],
    removedHeaders: [],
    body: ownedCopy(chunks),
    dynamic: slots.length > 0 ? { slots, isRewritten: false, type: '' } : undefined,
    encodings: {},
    compression: 'never',
    place: undefined,
    etag: undefined,
    form: 'text',
    audience: 'anyone',
  })
  page.bytes = weighPage(page)
  return page
}
