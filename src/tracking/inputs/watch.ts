import type { IncomingHttpHeaders } from 'node:http'
import type { Exchange, Holders } from '../../model/exchange.ts'
import type { Context } from '../context.ts'
import { Dependencies } from '../dependencies.ts'
import type { Inputs, RenderState } from '../render-state.ts'
import { type InputServices, Notes } from './notes.ts'
import { whileWatching, withoutWatching } from './paused.ts'
import { ANY_VALUE, hasInSession, sessionOf, watchSession } from './session.ts'
import { ANY_COOKIE, ANY_PARAM } from './values.ts'
import { watchAccepts, watchHeaders } from './watch-headers.ts'
import { watchCookies, watchQuery } from './watch-ignored.ts'
import { isWatchedObject } from './watch-object.ts'
import { isWatched, watchGetter, watchProperty } from './watch-property.ts'

/** Starts watching a request, unless that is turned off. If it has begun, what middleware has undone is put back. */
export function watchInputs(services: InputServices, { render, dependencies }: Context): Inputs | undefined {
  if (!services.settings.inputs) return undefined
  if (render.exchange) render.inputs ??= new InputWatch(new Notes(services, render), render.exchange)
  render.inputs?.watchHolders()
  ;(render.inputs as InputWatch | undefined)?.noteFrozen(dependencies)
  return render.inputs
}

/** For an adapter whose framework reads the request by calls, which it has to note itself. */
export function notesOf({ inputs }: RenderState): Notes | undefined {
  return (inputs as InputWatch | undefined)?.notes
}

type Kind = 'headers' | 'query' | 'cookies'

type Watcher = (holder: object, name: string, onGet: (value: unknown) => unknown) => unknown

/** A property that holds a part of the request, with its own descriptor as the watch last saw it. */
interface Slot {
  kind: Kind
  holder: object
  name: string
  seen: PropertyDescriptor | undefined
}

const isObject = (value: unknown): value is object => typeof value === 'object' && value !== null

/** Whether it is an object of values, with no methods of a class. Some parsers put an empty prototype behind one. */
function isRecord(value: object): boolean {
  const prototype: object = Object.getPrototypeOf(value) ?? Object.prototype
  return prototype === Object.prototype || Reflect.ownKeys(prototype).every((name) => name === 'constructor')
}

/** Stands in for the reads of a part that went unseen. No page can vary on every header, so then none is stored. */
function assumeAllRead(target: Dependencies, kind: Kind): void {
  if (kind === 'headers') target.refuse({ reason: 'unseen-headers' })
  else target.addInput(kind === 'query' ? ANY_PARAM : ANY_COOKIE, false)
}

/**
 * Watches a request's headers, query, cookies and session, and whatever middleware puts in their place. An object that is
 * assigned is watched from then on. `Object.defineProperty` gives no sign, so what it has put there is looked for later.
 */
class InputWatch implements Inputs {
  readonly notes: Notes
  readonly #exchange: Exchange
  #request: object | undefined
  #slots: Slot[] = []
  #session: { holder: object; getter: unknown } | undefined
  #missed: Set<Kind> | undefined
  #frozen: Set<Kind> | undefined
  #hasMissedSession = false
  /** Whether anyone has read the Cookie header. A session that loads on demand has not loaded before that. */
  #isCookieRead = false
  readonly #onCookie = (): void => {
    this.#isCookieRead = true
  }

  constructor(notes: Notes, exchange: Exchange) {
    this.notes = notes
    this.#exchange = exchange
    const { req } = exchange
    const { headers } = req
    this.#watch('headers', headers)
    // Node's accessor keeps them under a symbol. One of ours in its place would break code that spreads its descriptor.
    const isHome = (key: symbol): boolean => Object.getOwnPropertyDescriptor(req, key)?.value === headers
    const home = Object.getOwnPropertySymbols(req).find(isHome)
    if (home) watchProperty(req, home, (value) => this.#watch('headers', value))
  }

  watchHolders(): void {
    const holders = this.#exchange.holders()
    const { request, state } = holders
    this.#watchSession(state)
    this.#checkParts()
    if (request === this.#request) return
    this.#request = request
    this.#watchParts(holders)
    this.#watchLocals(this.#exchange.locals())
    // The headers as they arrived: if the app negotiates on others, the answers differ and the header itself counts.
    const [notes, { headers }] = [this.notes, this.#exchange.req]
    watchProperty(request, 'accepts', (accepts) => watchAccepts(notes, headers, 'accept', accepts))
    watchProperty(request, 'acceptsLanguages', (accepts) => watchAccepts(notes, headers, 'accept-language', accepts))
  }

  begin(page: Dependencies): void {
    this.notes.page = page
  }

  /** For a render that is about to begin, such as a fragment's. */
  noteFrozen(target: Dependencies): void {
    for (const kind of this.#frozen ?? []) assumeAllRead(target, kind)
  }

  end(): void {
    const { page, settings } = this.notes
    this.#checkSession()
    if (!page) return
    // Where reads may have gone unseen, the page is taken to have read every value.
    const session = this.#hasMissedSession && sessionOf(this.#exchange)
    if (session) page.addInput(`session:${ANY_VALUE}`, hasInSession(settings, session, ANY_VALUE))
    this.#checkParts()
    if (!isWatchedObject(this.#exchange.req.headers)) assumeAllRead(page, 'headers')
    this.noteFrozen(page)
    for (const kind of this.#missed ?? []) assumeAllRead(page, kind)
    this.notes.page = undefined
  }

  replacing<Result>(page: Dependencies, replace: () => Result): Result {
    const own = new Dependencies()
    this.notes.page = own
    try {
      return whileWatching(replace)
    } finally {
      this.notes.page = undefined
      for (const input of own.inputs) page.inputs.delete(input)
    }
  }

  /** Starts the watch on `req.session` or `ctx.session`, or puts it back. */
  #watchSession(holder: object): void {
    if (holder === this.#session?.holder && isWatched(holder, 'session', this.#session.getter)) return
    this.#checkSession()
    // Middleware may have handed it on already.
    watchSession(this.notes, Object.getOwnPropertyDescriptor(holder, 'session')?.value)
    this.#session = { holder, getter: watchProperty(holder, 'session', (value) => watchSession(this.notes, value)) }
  }

  /** Notes whether the session may have been read since middleware defined it over the watch. */
  #checkSession(): void {
    const { holder, getter } = this.#session ?? {}
    if (!holder || isWatched(holder, 'session', getter)) return
    this.#hasMissedSession ||= this.#isCookieRead || !Object.getOwnPropertyDescriptor(holder, 'session')?.get
  }

  /** Starts on a framework's request. Middleware may have handed its parts on already, so they are watched at once. */
  #watchParts({ request, state, prototype = request }: Holders): void {
    const slot = (kind: Kind, holder: object, name: string, watch: Watcher | undefined): Slot => {
      this.#watch(kind, Object.getOwnPropertyDescriptor(holder, name)?.value)
      watch?.(holder, name, (value) => this.#watch(kind, value, false))
      return { kind, holder, name, seen: Object.getOwnPropertyDescriptor(holder, name) }
    }
    this.#slots = [
      slot('headers', this.#exchange.req, 'headers', undefined),
      slot('query', request, 'query', (holder, name, onGet) => watchGetter(holder, prototype, name, onGet)),
      slot('cookies', state, 'cookies', watchProperty),
      slot('cookies', state, 'signedCookies', watchProperty),
    ]
    if (request === this.#exchange.req) return
    // Once it has been assigned, Fastify's `request.headers` gives a new copy each time. Koa's is Node's own.
    this.#slots.push(slot('headers', request, 'headers', 'raw' in request ? watchProperty : undefined))
    // Koa's `ctx` passes these on to its request, unless they are defined over.
    if (state !== request)
      this.#slots.push(slot('headers', state, 'headers', undefined), slot('query', state, 'query', undefined))
  }

  /** Watches the parts that middleware has put in the view locals. Copies are known there only by their names. */
  #watchLocals(locals: object): void {
    for (const name of Object.keys(locals)) {
      const kind = /(headers|query|cookies|session)$/i.exec(name)?.[1]?.toLowerCase() as Kind | 'session' | undefined
      const value: unknown = kind && Object.getOwnPropertyDescriptor(locals, name)?.value
      if (!kind || !isObject(value) || isWatchedObject(value) || !Object.isExtensible(value)) continue
      if (kind === 'session') {
        // koa-session loads on demand, so its session is no value of `ctx`.
        if (Object.hasOwn(value, '_sessCtx')) watchSession(this.notes, value)
      } else if (isRecord(value) || Reflect.get(value, 'request') === this.#exchange.req) this.#watch(kind, value)
    }
  }

  /** Finds what has been defined over the watch, and watches it for the reads that are still to come. */
  #checkParts(): void {
    for (const slot of this.#slots) {
      const { kind, holder, name, seen } = slot
      const now = Object.getOwnPropertyDescriptor(holder, name)
      if (now?.get === seen?.get && now?.value === seen?.value) continue
      slot.seen = now
      const value: unknown = withoutWatching(() => Reflect.get(holder, name))
      if (!isObject(value) || isWatchedObject(value)) continue
      this.#missed = new Set(this.#missed).add(kind)
      this.#watch(kind, value)
    }
  }

  #watch(kind: Kind, value: unknown, isParsed = true): unknown {
    if (!isObject(value) || isWatchedObject(value)) return value
    if (!Object.isExtensible(value)) this.#frozen = new Set(this.#frozen).add(kind)
    else if (kind === 'headers') watchHeaders(this.notes, value as IncomingHttpHeaders, this.#onCookie)
    else if (kind === 'query') watchQuery(this.notes, value)
    else watchCookies(this.notes, value, isParsed)
    return value
  }
}
