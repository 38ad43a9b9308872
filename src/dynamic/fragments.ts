import * as z from 'zod'
import type { FragmentOptions, RenderFragment } from '../context/api.ts'
import { type ContextHost, Registrations } from '../context/context.ts'
import { runScoped } from '../context/storage.ts'
import type { Core } from '../flow/core.ts'
import { keep } from '../flow/keep.ts'
import type { Lookup } from '../flow/lookup.ts'
import { holdsAny, Secrets } from '../flow/secrets.ts'
import { readHeaders } from '../http/headers.ts'
import { type Checked, checkOptions, field, tagList } from '../options/check.ts'
import { DURATION_FORMS } from '../options/units.ts'
import { limits } from '../page/limits.ts'
import type { Page } from '../page/page.ts'
import type { Refusal } from '../report/reasons.ts'
import { attempt } from '../support/awaitable.ts'
import { badInput, show, toError } from '../support/errors.ts'
import { FragmentFlights, type Rendered } from './fragment-flights.ts'
import { fragmentPage, lookUpFragment } from './fragment-store.ts'
import { fillSlots, Markers } from './markers.ts'
import { fillFragments } from './stages.ts'

const fields = {
  ttl: z.union([z.date(), field.duration]).describe(`${DURATION_FORMS}, or a Date`),
  tags: tagList,
} satisfies Record<keyof FragmentOptions, z.ZodType>

interface Call extends Checked<typeof fields> {
  key: string
  render: RenderFragment
  /** The enclosing fragment or page. */
  parent: Registrations
  host: ContextHost
}

/** As with pages, those who waited for a render that came to nothing choose a new leader, once. */
const MAX_WAITS = 2

export function checkFragmentKey(caller: string, key: unknown): string {
  if (typeof key === 'string' && key !== '' && key.length <= limits.tagLength) return key
  throw badInput(caller, `a key as text of 1 to ${limits.tagLength} characters`, key)
}

export function markersOf({ root }: Registrations): Markers {
  root.markers ??= new Markers()
  return root.markers
}

/** Keeps pieces of pages. If the store fails, a fragment is simply rendered. */
export class Fragments {
  readonly #core: Core
  readonly #onStored: () => void
  readonly #rendering = new FragmentFlights()

  constructor(core: Core, onStored: () => void) {
    this.#core = core
    this.#onStored = onStored
  }

  async has(key: unknown): Promise<boolean> {
    return (await lookUpFragment(this.#core, checkFragmentKey('hasFragment()', key))).use === 'fresh'
  }

  async get(host: ContextHost, parent: Registrations, args: unknown[]): Promise<string> {
    const call = { ...refusingOnError(parent, () => this.#check(parent, args)), host }
    const { key } = call
    const { maxWait } = this.#core.settings
    const waitUntil = performance.now() + maxWait
    parent.fragments.push(key)
    for (let waitsLeft = maxWait > 0 ? MAX_WAITS : 0; ; ) {
      // A render may end while a shared store is still answering that it has nothing.
      const earlier = this.#rendering.get(key)
      const lookup = await this.#lookUp(key)
      parent.root.fragmentStamp ??= lookup?.stamp
      if (lookup?.use === 'fresh' && lookup.page) return reuse(call, lookup.page)
      const ahead = this.#rendering.get(key) ?? earlier
      if (!lookup || !ahead || waitsLeft === 0) return this.#rendering.lead(key, this.#render(call, lookup))
      waitsLeft = (await this.#rendering.waitFor(key, ahead, waitUntil)) ? waitsLeft - 1 : 0
    }
  }

  #check(parent: Registrations, [given, ...rest]: unknown[]): Omit<Call, 'host'> {
    const key = checkFragmentKey('fragment()', given)
    const [options, render] = rest.length === 1 ? [undefined, rest[0]] : rest
    if (typeof render !== 'function')
      throw badInput('fragment()', 'a function that renders it as its last argument', render)
    for (let outer: Registrations | undefined = parent; outer; outer = outer.parent) {
      if (outer.part?.fragment === key) throw new Error(`pagekeep: the fragment ${show(key)} contains itself`)
    }
    this.#core.reporter.warnings.lifetime((options as FragmentOptions | undefined)?.ttl)
    return {
      ...checkOptions('fragment()', fields, options ?? undefined),
      key,
      render: render as RenderFragment,
      parent,
    }
  }

  async #lookUp(key: string): Promise<Lookup | undefined> {
    if (this.#core.settings.enabled === false) return undefined
    return attempt<Lookup | undefined>(
      () => lookUpFragment(this.#core, key),
      (error) => void this.#core.reporter.error(error),
    )
  }

  async #render({ key, render, parent, host, ttl, tags = [] }: Call, lookup: Lookup | undefined): Promise<Rendered> {
    const { root } = parent
    const scope = new Registrations(parent, { fragment: key }).tag(tags)
    scope.host ??= host
    if (root.exchange) root.secrets ??= new Secrets(root.exchange, true)
    const startedAt = performance.now()
    try {
      const body = await runScoped(scope, render)
        .then((text) => fillFragments(markersOf(root), toBody(key, text)))
        // After a failure too, so that whatever a page shows instead does not outlive the fragment's lifetime.
        .finally(() => scope.expireAt(typeof ttl === 'number' ? this.#core.settings.now() + ttl : ttl))
      const isShareable = !scope.refusal && !secretIn(root, body)
      if (lookup && isShareable) {
        const { stamp } = lookup
        await this.#keep(() =>
          fragmentPage(this.#core, { key, body, scope, slots: markersOf(root).slots, render, stamp, startedAt }),
        )
      }
      return { text: body.toString(), isShareable }
    } finally {
      passUp(scope, parent)
    }
  }

  async #keep(makePage: () => Page | Refusal): Promise<void> {
    try {
      const page = makePage()
      if (!('reason' in page) && !(await keep(this.#core, page))) this.#onStored()
    } catch (error) {
      this.#core.reporter.error(error)
    }
  }
}

/** As with any bad registration, an app that catches the error must not get its page stored. */
function refusingOnError<Result>(parent: Registrations, action: () => Result): Result {
  try {
    return action()
  } catch (error) {
    parent.refuse({ reason: 'abandoned', note: toError(error).message })
    throw error
  }
}

function toBody(key: string, text: unknown): Buffer {
  // Template engines have their own types for text that is safe to print.
  const isWrapped = text instanceof Object && !Array.isArray(text) && String(text) !== '[object Object]'
  if (typeof text !== 'string' && !isWrapped) throw badInput(`the result of the fragment ${show(key)}`, 'text', text)
  return Buffer.from(String(text))
}

/** A token or nonce belongs to one response, so a fragment that holds one is not shared. */
function secretIn({ secrets, exchange }: Registrations, body: Buffer): boolean {
  if (!secrets || !exchange) return false
  const known = [...secrets.tokens(), ...secrets.nonces(readHeaders(exchange.res))]
  return secrets.mayHaveMissedToken || holdsAny(body, [], known)
}

function passUp(scope: Registrations, parent: Registrations): void {
  parent.tag([...scope.tagSet]).expireAt(scope.expiresAt)
  parent.fragments.push(...scope.fragments)
  parent.code.push(...scope.code)
  for (const [path, hash] of scope.files) hash ? parent.dependOnLoaded(path, hash) : parent.dependOn(path)
  if (scope.refusal) parent.refuse(scope.refusal)
}

function reuse({ parent, host }: Call, { body, dynamic, tags, files, fragments, lifetime }: Page): string {
  parent.tag(tags).expireAt(lifetime.registeredEnd)
  parent.fragments.push(...fragments)
  for (const { path, hash, code } of files) code ? parent.code.push(path) : parent.dependOnLoaded(path, hash)
  if (!dynamic) return body.toString()
  // Its holes get markers of this response's own.
  const markers = dynamic.slots.map(([, slot]) =>
    'hole' in slot ? (parent.host ?? host).hole(parent, slot.hole, slot.args && JSON.parse(slot.args)) : '',
  )
  return Buffer.concat(fillSlots(body, dynamic.slots, markers)).toString()
}
