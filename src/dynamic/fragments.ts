import * as z from 'zod'
import type { FragmentOptions, RenderFragment } from '../context/api.ts'
import { Registrations } from '../context/context.ts'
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
import { attempt, ignore } from '../support/awaitable.ts'
import { withDeadline } from '../support/deadline.ts'
import { badInput, show } from '../support/errors.ts'
import { fragmentPage, lookUpFragment } from './fragment-store.ts'
import { joinSlots, Markers } from './markers.ts'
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
}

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
  readonly #rendering = new Map<string, Promise<unknown>>()

  constructor(core: Core, onStored: () => void) {
    this.#core = core
    this.#onStored = onStored
  }

  async has(key: unknown): Promise<boolean> {
    return (await lookUpFragment(this.#core, checkFragmentKey('hasFragment()', key))).use === 'fresh'
  }

  async get(parent: Registrations, args: unknown[]): Promise<string> {
    const call = this.#check(parent, args)
    parent.fragments.push(call.key)
    let lookup = await this.#lookUp(call.key)
    const ahead = this.#rendering.get(call.key)
    if (lookup && lookup.use !== 'fresh' && ahead && this.#core.settings.maxWait > 0) {
      await withDeadline(ahead, this.#core.settings.maxWait, 'a fragment').catch(ignore)
      lookup = await this.#lookUp(call.key)
    }
    if (lookup?.use === 'fresh' && lookup.page) return reuse(parent, lookup.page)

    const rendering = this.#render(call, lookup)
    if (this.#rendering.has(call.key)) return rendering
    this.#rendering.set(call.key, rendering)
    return rendering.finally(() => this.#rendering.delete(call.key))
  }

  #check(parent: Registrations, [given, ...rest]: unknown[]): Call {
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
    return attempt<Lookup | undefined>(
      () => lookUpFragment(this.#core, key),
      (error) => void this.#core.reporter.error(error),
    )
  }

  async #render({ key, render, parent, ttl, tags = [] }: Call, lookup: Lookup | undefined): Promise<string> {
    const { root } = parent
    const scope = new Registrations(parent, { fragment: key }).tag(tags)
    if (root.exchange) root.secrets ??= new Secrets(root.exchange)
    const startedAt = performance.now()
    try {
      const text = await runScoped(scope, render)
      // Template engines have their own types for text that is safe to print.
      if (typeof text !== 'string' && !(text && String(text) !== '[object Object]'))
        throw badInput(`the result of the fragment ${show(key)}`, 'text', text)
      const body = await fillFragments(markersOf(root), Buffer.from(String(text)))
      if (ttl !== undefined) scope.expireAt(ttl instanceof Date ? ttl : this.#core.settings.now() + ttl)
      if (lookup && !scope.refusal && !secretIn(root, body)) {
        const { stamp } = lookup
        await this.#keep(() =>
          fragmentPage(this.#core, { key, body, scope, slots: markersOf(root).slots, render, stamp, startedAt }),
        )
      }
      return body.toString()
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

/** A token or nonce belongs to one response, so a fragment that holds one is not shared. */
function secretIn({ secrets, exchange }: Registrations, body: Buffer): boolean {
  return (
    !!secrets && !!exchange && holdsAny(body, [], [...secrets.tokens(), ...secrets.nonces(readHeaders(exchange.res))])
  )
}

function passUp(scope: Registrations, parent: Registrations): void {
  parent.tag([...scope.tagSet]).expireAt(scope.expiresAt)
  parent.fragments.push(...scope.fragments)
  for (const [path, hash] of scope.files) hash ? parent.dependOnLoaded(path, hash) : parent.dependOn(path)
  if (scope.refusal) parent.refuse(scope.refusal)
}

function reuse(parent: Registrations, { body, dynamic, tags, files, fragments, lifetime }: Page): string {
  parent.tag(tags).expireAt(lifetime.registeredEnd)
  parent.fragments.push(...fragments)
  for (const { path, hash, code } of files) if (!code) parent.dependOnLoaded(path, hash)
  if (!dynamic) return body.toString()
  // Its holes get markers of this response's own.
  const markers = dynamic.slots.map(([, slot]) =>
    'hole' in slot ? parent.hole(slot.hole, slot.args && JSON.parse(slot.args)) : '',
  )
  return joinSlots(body, dynamic.slots, markers).toString()
}
