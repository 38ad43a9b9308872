import * as z from 'zod'
import type { FragmentOptions, RenderFragment } from '../../model/context.ts'
import type { Exchange } from '../../model/exchange.ts'
import { ANY_ORIGIN, baseKeyOf, FRAGMENT } from '../../model/key.ts'
import type { Stamp } from '../../model/ledger.ts'
import { limits, type Page } from '../../model/page.ts'
import type { Refusal } from '../../model/reasons.ts'
import { type Checked, checkOptions, field, tagList } from '../../options/check.ts'
import { DURATION_FORMS } from '../../options/units.ts'
import { ownedCopy } from '../../support/bytes.ts'
import { badInput, show } from '../../support/errors.ts'
import { sourcesOfClosure } from '../../tracking/code/sources.ts'
import { Context, type ContextServices } from '../../tracking/context.ts'
import { Dependencies } from '../../tracking/dependencies.ts'
import type { InputServices } from '../../tracking/inputs/notes.ts'
import { watchInputs } from '../../tracking/inputs/watch.ts'
import { plainCopy } from '../../tracking/inputs/watch-object.ts'
import { cutSlots, fillSlots } from '../../tracking/markers.ts'
import { Secrets } from '../../tracking/secrets.ts'
import { runScoped } from '../../tracking/storage.ts'
import type { CoalesceResult, Coalescer } from '../coalesce.ts'
import type { Core } from '../core.ts'
import { findAnyVariant, type Lookup, lookUp } from '../lookup.ts'
import type { LookupKey } from '../policy/classify.ts'
import { boundsThatApply, lifetimeOfFragment } from '../policy/lifetime.ts'
import { buildPage, storePage } from '../record/store.ts'
import { fillFragments } from './transforms.ts'

/*
 * A fragment is kept as a page with no URL, so that the ledger, files, stores and coalescer treat both alike. If the store
 * fails, a fragment is simply rendered.
 */

export type FragmentCore = Core & { coalescer: Coalescer; services: ContextServices & InputServices }

const fields = {
  ttl: z.union([z.date(), field.duration]).describe(`${DURATION_FORMS}, or a Date`),
  tags: tagList,
} satisfies Record<keyof FragmentOptions, z.ZodType>

interface Call extends Checked<typeof fields> {
  key: string
  render: RenderFragment
}

export function checkFragmentKey(caller: string, key: unknown): string {
  if (typeof key === 'string' && key !== '' && key.length <= limits.tagLength) return key
  throw badInput(caller, `a key as text of 1 to ${limits.tagLength} characters`, key)
}

export async function hasFragment(core: Core, key: unknown): Promise<boolean> {
  core.files.endTurn()
  const wanted = lookupKeyOf(core, checkFragmentKey('hasFragment()', key))
  // An app may take this to mean that the fragment will not be rendered, and in shadow mode it will.
  return !core.settings.shadow && (await findAnyVariant(core, wanted)) !== undefined
}

/** `parent` is the enclosing fragment, hole or page. */
export async function getFragment(core: FragmentCore, parent: Context, args: unknown[]): Promise<string> {
  const call = parent.register(() => checkCall(core, parent, args))
  parent.dependencies.fragments.add(call.key)
  const wanted = lookupKeyOf(core, call.key, parent.render.exchange)
  const found = parent.render.dryRun ? undefined : await find(core, wanted)
  if (found && !parent.dependencies.hasBegun) parent.dependencies.begin(core.store, found.lookup.stamp)
  const { use, page } = found?.lookup ?? {}
  if (use === 'fresh' && page && !core.settings.shadow) return reuse(core, parent, page)

  const scope = new Context(parent, { fragment: call.key }, parent.services ?? core.services)
  watchInputs(core.services, scope)
  if (found?.pending) found.pending.context = scope
  try {
    return await renderAndStore(core, call, wanted, scope, found?.lookup)
  } finally {
    found?.pending?.release()
    parent.dependencies.merge(scope.dependencies)
  }
}

function checkCall(core: FragmentCore, parent: Context, [given, ...rest]: unknown[]): Call {
  const key = checkFragmentKey('fragment()', given)
  const [options, render] = rest.length === 1 ? [undefined, rest[0]] : rest
  if (typeof render !== 'function')
    throw badInput('fragment()', 'a function that renders it as its last argument', render)
  for (let outer: Context | undefined = parent; outer; outer = outer.parent) {
    if (outer.part?.fragment === key) throw new Error(`pagekeep: the fragment ${show(key)} contains itself`)
  }
  core.reporter.checkLifetime((options as FragmentOptions | undefined)?.ttl)
  return { ...checkOptions('fragment()', fields, options ?? undefined), key, render: render as RenderFragment }
}

function lookupKeyOf({ settings: { version } }: Core, customKey: string, exchange?: Exchange): LookupKey {
  const identity = { origin: ANY_ORIGIN, method: FRAGMENT, path: '', query: '', customKey, version }
  return {
    key: baseKeyOf(identity),
    identity,
    credential: undefined,
    headers: exchange ? plainCopy(exchange.req.headers) : {},
    url: exchange?.url,
    exchange,
  }
}

async function find(core: FragmentCore, wanted: LookupKey): Promise<CoalesceResult | undefined> {
  const { settings, files, reporter } = core
  if (settings.enabled === false) return undefined
  const waiter = { ...wanted, arrivedAt: performance.now() }
  try {
    files.endTurn()
    const lookup = await lookUp(core, waiter)
    return settings.shadow ? { lookup } : await core.coalescer.join(waiter, lookup)
  } catch (error) {
    return void reporter.error(error)
  }
}

/** It is stored only if it was looked for. If a fresh one was found all the same, as in shadow mode, the two are compared. */
async function renderAndStore(
  core: FragmentCore,
  { key, render, ttl, tags = [] }: Call,
  wanted: LookupKey,
  scope: Context,
  lookup: Lookup | undefined,
): Promise<string> {
  const { settings, store, reporter } = core
  const { dependencies, render: state } = scope.tag(tags)
  dependencies.fragments.add(key)
  if (state.exchange) state.secrets ??= new Secrets(state.exchange, true)
  const startedAt = performance.now()
  let body: Buffer
  try {
    body = await fillFragments(state.needMarkers(), toBody(key, await runScoped(scope, render)))
  } finally {
    // After a failure too, so that whatever a page shows instead does not outlive the fragment's lifetime.
    dependencies.expireAt(typeof ttl === 'number' ? settings.now() + ttl : ttl?.getTime(), 'fragment')
    dependencies.bounds = boundsThatApply(dependencies.bounds, ttl !== undefined)
  }
  const isShareable = !dependencies.refusal && dependencies.sessionValue === undefined && !state.secrets?.mayBeIn(body)
  core.coalescer.setHitForMiss(wanted.key, !isShareable)
  try {
    if (store.isShared) for (const file of sourcesOfClosure(render)) dependencies.code.add(file)
    const stamp = lookup && dependencies.stampIn(store, lookup.stamp)
    const page = isShareable && stamp && toPage(core, wanted, scope, body, stamp, startedAt)
    if (page && !('reason' in page)) {
      if (lookup.use === 'fresh' && lookup.page) core.hooks.comparer?.fragment(lookup.page, lookup.stamp, page, scope)
      else await storePage(core, page)
    }
  } catch (error) {
    reporter.error(error)
  }
  return body.toString()
}

function toPage(
  core: FragmentCore,
  wanted: LookupKey,
  scope: Context,
  body: Buffer,
  stamp: Stamp,
  startedAt: number,
): Page | Refusal {
  const { dependencies } = scope
  const lifetime = lifetimeOfFragment(core.settings.now(), dependencies.bounds)
  if ('reason' in lifetime) return lifetime
  if (dependencies.inputs.size > limits.inputsPerPage) return { reason: 'too-many-inputs' }
  if (body.length > core.settings.maxBodySize) return { reason: 'too-large' }
  const { chunks, slots } = cutSlots(body, scope.render.needMarkers().slots)
  return buildPage(core, {
    identity: wanted.identity,
    varyFields: [...dependencies.inputs].sort(),
    source: wanted,
    dependencies,
    stamp,
    startedAt,
    lifetime,
    body: ownedCopy(chunks),
    dynamic: slots.length > 0 ? { slots, isRewritten: false, type: '' } : undefined,
    form: 'text',
    audience: 'anyone',
  })
}

function reuse(core: FragmentCore, parent: Context, page: Page): string {
  const { body, dynamic } = page
  parent.dependencies.merge(Dependencies.of(page))
  if (!dynamic) return body.toString()
  // Its holes get markers of this response's own.
  const markers = dynamic.slots.map(([, slot]) =>
    'hole' in slot
      ? (parent.services ?? core.services).hole(parent, slot.hole, slot.args && JSON.parse(slot.args))
      : '',
  )
  return Buffer.concat(fillSlots(body, dynamic.slots, markers)).toString()
}

function toBody(key: string, text: unknown): Buffer {
  // Template engines have their own types for text that is safe to print.
  const isWrapped = text instanceof Object && !Array.isArray(text) && String(text) !== '[object Object]'
  if (typeof text !== 'string' && !isWrapped) throw badInput(`the result of the fragment ${show(key)}`, 'text', text)
  return Buffer.from(String(text))
}
