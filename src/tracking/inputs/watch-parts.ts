import type { IncomingHttpHeaders, IncomingMessage } from 'node:http'
import type { Holders } from '../../model/exchange.ts'
import type { Dependencies } from '../dependencies.ts'
import type { Notes } from './notes.ts'
import { withoutWatching } from './paused.ts'
import { ANY_COOKIE, ANY_PARAM } from './values.ts'
import { watchHeaders } from './watch-headers.ts'
import { watchCookies, watchQuery } from './watch-ignored.ts'
import { isWatchedObject } from './watch-object.ts'
import { watchGetter, watchProperty } from './watch-property.ts'
import { watchValues } from './watch-session.ts'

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
 * Watches a request's headers, query and cookies, and whatever middleware puts in their place. An object that is assigned
 * is watched from then on. `Object.defineProperty` gives no sign, so what it has put there is found only by `check`.
 */
export class PartsWatch {
  readonly #notes: Notes
  readonly #req: IncomingMessage
  readonly #onCookie: () => void
  #slots: Slot[] = []
  #missed: Set<Kind> | undefined
  #frozen: Set<Kind> | undefined

  constructor(notes: Notes, req: IncomingMessage, onCookie: () => void) {
    this.#notes = notes
    this.#req = req
    this.#onCookie = onCookie
    const { headers } = req
    this.#watch('headers', headers)
    // Node's accessor keeps them under a symbol. One of ours in its place would break code that spreads its descriptor.
    const isHome = (key: symbol): boolean => Object.getOwnPropertyDescriptor(req, key)?.value === headers
    const home = Object.getOwnPropertySymbols(req).find(isHome)
    if (home) watchProperty(req, home, (value) => this.#watch('headers', value))
  }

  /** Starts on a framework's request. Middleware may have handed its parts on already, so they are watched at once. */
  watchHolders({ request, state, prototype = request }: Holders): void {
    const slot = (kind: Kind, holder: object, name: string, watch: Watcher | undefined): Slot => {
      this.#watch(kind, Object.getOwnPropertyDescriptor(holder, name)?.value)
      watch?.(holder, name, (value) => this.#watch(kind, value, false))
      return { kind, holder, name, seen: Object.getOwnPropertyDescriptor(holder, name) }
    }
    this.#slots = [
      slot('headers', this.#req, 'headers', undefined),
      slot('query', request, 'query', (holder, name, onGet) => watchGetter(holder, prototype, name, onGet)),
      slot('cookies', state, 'cookies', watchProperty),
      slot('cookies', state, 'signedCookies', watchProperty),
    ]
    if (request === this.#req) return
    // Once it has been assigned, Fastify's `request.headers` gives a new copy each time. Koa's is Node's own.
    this.#slots.push(slot('headers', request, 'headers', 'raw' in request ? watchProperty : undefined))
    // Koa's `ctx` passes these on to its request, unless they are defined over.
    if (state !== request)
      this.#slots.push(slot('headers', state, 'headers', undefined), slot('query', state, 'query', undefined))
  }

  /** Watches the parts that middleware has put in the view locals. Copies are known there only by their names. */
  watchLocals(locals: object): void {
    for (const name of Object.keys(locals)) {
      const kind = /(headers|query|cookies|session)$/i.exec(name)?.[1]?.toLowerCase() as Kind | 'session' | undefined
      const value: unknown = kind && Object.getOwnPropertyDescriptor(locals, name)?.value
      if (!kind || !isObject(value) || isWatchedObject(value) || !Object.isExtensible(value)) continue
      if (kind === 'session') {
        // koa-session loads on demand, so its session is no value of `ctx`.
        if (Object.hasOwn(value, '_sessCtx')) watchValues(this.#notes, value)
      } else if (isRecord(value) || Reflect.get(value, 'request') === this.#req) this.#watch(kind, value)
    }
  }

  /** Finds what has been defined over the watch, and watches it for the reads that are still to come. */
  check(): void {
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

  /** For a render that is about to begin, such as a fragment's. */
  noteFrozen(target: Dependencies): void {
    for (const kind of this.#frozen ?? []) assumeAllRead(target, kind)
  }

  end(page: Dependencies): void {
    this.check()
    if (!isWatchedObject(this.#req.headers)) assumeAllRead(page, 'headers')
    this.noteFrozen(page)
    for (const kind of this.#missed ?? []) assumeAllRead(page, kind)
  }

  #watch(kind: Kind, value: unknown, isParsed = true): unknown {
    if (!isObject(value) || isWatchedObject(value)) return value
    if (!Object.isExtensible(value)) this.#frozen = new Set(this.#frozen).add(kind)
    else if (kind === 'headers') watchHeaders(this.#notes, value as IncomingHttpHeaders, this.#onCookie)
    else if (kind === 'query') watchQuery(this.#notes, value)
    else watchCookies(this.#notes, value, isParsed)
    return value
  }
}
