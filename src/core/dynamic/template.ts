import { isUtf8 } from 'node:buffer'
import { decodeBody, encodingIn } from '../../http/encodings.ts'
import { joined, mediaType, readHeaders } from '../../http/headers.ts'
import type { Exchange } from '../../model/exchange.ts'
import type { Stamp } from '../../model/ledger.ts'
import { copyPage, type Dynamic, type Page, type Slot } from '../../model/page.ts'
import type { Refusal } from '../../model/reasons.ts'
import { type Awaitable, when } from '../../support/awaitable.ts'
import { ownedCopy } from '../../support/bytes.ts'
import { badInput } from '../../support/errors.ts'
import { type Context, contextOf, existingContext } from '../../tracking/context.ts'
import { cutSlots, fillSlots, Marked, withoutMarkers } from '../../tracking/markers.ts'
import { currentNonces, currentToken, holdsAny, isPolicyHeader, Secrets } from '../../tracking/secrets.ts'
import type { Core } from '../core.ts'
import type { Draft } from '../policy/cacheable.ts'
import { isText } from '../record/compress.ts'
import { escapeFor, type Rendering, renderHole, type Visitor } from './holes.ts'

/* Turns a rendered body into what all visitors share, and that back into one visitor's page. */

type Template = Pick<Page, 'body' | 'dynamic'>
type Shared = Pick<Page, 'body'> & Pick<Dynamic, 'slots'>

function asBody(step: string, result: unknown): string {
  if (typeof result !== 'string') throw badInput(`the result of a replacer's ${step}()`, 'the body as text', result)
  return result
}

/** The spellings that templates give a secret, each with whether it is how the secret stands in a URL. */
function spellingsOf(secret: string): [string, boolean][] {
  const inUrl = encodeURIComponent(secret)
  const spellings = new Set([secret, inUrl, secret.replaceAll('=', '&#x3D;'), secret.replaceAll('/', '&#x2F;')])
  return [...spellings].map((spelling) => [spelling, spelling === inUrl && spelling !== secret])
}

/** Throws what a replacer throws. */
export function toTemplate({ settings }: Core, draft: Omit<Draft, 'final'>, sent: Buffer): Template | Refusal {
  const { context, head, headers, request, secrets } = draft
  // The markers for secrets are in no response, which must not be taken to have holes on their account.
  const marked = context.render.markers?.slots.copy() ?? new Marked<Slot>()
  const [tokens, nonces] = [secrets.tokens(), secrets.nonces(headers)]
  const isRewritten = settings.replacers.length > 0 && isText(mediaType(headers['content-type'])) && sent.length > 0
  const printed = context.render.markers?.fragments
  if (tokens.length + nonces.length + marked.size + (printed?.size ?? 0) === 0 && !isRewritten) return { body: sent }

  const encoding = encodingIn(head.headers['content-encoding'])
  const plain = encoding ? decodeBody(sent, encoding, settings.maxBodySize) : sent
  if (!plain) return { reason: 'encoding', note: encoding }
  // A fragment printed while Koa was already streaming is put in only after this point.
  if (printed && printed.split(plain, false).length > 1) return { reason: 'incomplete' }
  // Replacers work on text, and reading other bytes as UTF-8 would corrupt them.
  if (isRewritten && !isUtf8(plain)) return { reason: 'encoding', note: 'not UTF-8' }
  // Latin-1 keeps every byte as it is, whatever the charset.
  let text = plain.toString('latin1')
  const replace = (secret: string, slot: Slot): boolean => {
    const found = spellingsOf(secret).filter(([spelling]) => text.includes(spelling))
    for (const [spelling, inUrl] of found) text = text.replaceAll(spelling, marked.mark({ ...slot, inUrl }))
    return found.length > 0
  }
  if (settings.replacesTokens) {
    const offered = secrets.offeredTokens()
    // One that the app fetched and that cannot be found may be there in a form that we do not know.
    const lost = tokens.filter((token) => !replace(token, { secret: 'csrf', index: 0 }) && !offered.includes(token))
    if (lost.length > 0) return { reason: 'csrf-token' }
  }
  // A policy set below the cache is stored with the page, so a hit would have no new nonce.
  if (settings.replacesNonces && !head.own.some(([name]) => isPolicyHeader(name))) {
    for (const [index, nonce] of nonces.entries()) replace(nonce, { secret: 'nonce', index })
  }
  let body = Buffer.from(text, 'latin1')
  for (const replacer of isRewritten ? settings.replacers : []) {
    const run = (): unknown => replacer.beforeStore(body.toString(), request.exchange.request)
    const { inputs } = context.render
    body = Buffer.from(asBody('beforeStore', inputs ? inputs.replacing(context.dependencies, run) : run()))
  }

  if (holdsAny(body, head.own, tokens)) return { reason: 'csrf-token' }
  if (holdsAny(body, head.own, nonces)) return { reason: 'nonce' }
  if (head.own.some(([, value]) => withoutMarkers(joined(value)) !== joined(value))) return { reason: 'hole-in-header' }
  const { chunks, slots } = cutSlots(body, marked)
  if (slots.length === 0 && !isRewritten) return { body: sent }
  return { body: ownedCopy(chunks), dynamic: { slots, isRewritten, type: mediaType(headers['content-type']) } }
}

/** This visitor's body, in pieces. It throws or rejects if a replacer cannot do its work; a hole has a fallback. */
export function personalise(core: Rendering, exchange: Exchange, page: Page, stamp: Stamp): Awaitable<Buffer[]> {
  const dynamic = page.dynamic as Dynamic
  const visitor = { exchange, page: contextForHoles(core, exchange, stamp) }
  const stored = { body: page.body, slots: dynamic.slots }
  return when(dynamic.isRewritten ? rewrite(core, exchange.request, stored) : stored, ({ body, slots }) => {
    const values = valuesFor(core, visitor, slots, dynamic.type)
    const isReady = values.every((value) => typeof value === 'string')
    return when<string[], Buffer[]>(isReady ? values : Promise.all(values), (texts) => fillSlots(body, slots, texts))
  })
}

/** A hole may make a fragment, which must hold nothing of this visitor's. So in an app with fragments a hit has a context. */
function contextForHoles({ services, store }: Rendering, exchange: Exchange, stamp: Stamp): Context | undefined {
  if (!services.keepsFragments && !existingContext(exchange.req)) return undefined
  const context = contextOf(exchange.req)
  context.render.exchange = exchange
  context.dependencies.begin(store, stamp)
  if (services.keepsFragments) context.render.secrets ??= new Secrets(exchange)
  return context
}

/** The page as this visitor gets it. */
export function withPieces(page: Page, pieces: readonly Buffer[] | undefined): Page {
  if (!pieces) return page
  const own = copyPage(page)
  own.body = Buffer.concat(pieces)
  return own
}

/** Replacers run before holes are filled, so that nothing in a hole's value can pass for one of their placeholders. */
async function rewrite({ settings }: Core, request: object, { body: stored, slots }: Shared): Promise<Shared> {
  const marked = new Marked<Slot>()
  const markers = slots.map(([, slot]) => marked.mark(slot))
  let text = Buffer.concat(fillSlots(stored, slots, markers)).toString()
  for (const replacer of settings.replacers) text = asBody('beforeServe', await replacer.beforeServe(text, request))
  const cut = cutSlots(Buffer.from(text), marked)
  return { body: Buffer.concat(cut.chunks), slots: cut.slots }
}

function valuesFor(core: Rendering, visitor: Visitor, slots: Shared['slots'], type: string): Awaitable<string>[] {
  const { exchange } = visitor
  let token: string | undefined
  let nonces: string[] | undefined
  return slots.map(([, slot]) => {
    if ('hole' in slot) return renderHole(core, visitor, slot, type)
    if (slot.secret === 'csrf') token ??= currentToken(exchange)
    else nonces ??= currentNonces(exchange, readHeaders(exchange.res))
    const value = slot.secret === 'csrf' ? token : nonces?.[slot.index]
    if (!value)
      throw new Error(
        `pagekeep: ${slot.secret}Replacer() found no value for this request. Put its middleware above the cache`,
      )
    return slot.inUrl ? encodeURIComponent(value) : escapeFor(type, value)
  })
}
