import type { IncomingMessage } from 'node:http'
import { joined } from '../../http/headers.ts'
import { ownerOf, setMethod } from '../../support/objects.ts'
import { type Context, existingContext } from '../../tracking/context.ts'
import type { Notes } from '../../tracking/inputs/notes.ts'
import { isPaused, withoutWatching } from '../../tracking/inputs/paused.ts'
import { ANY_COOKIE } from '../../tracking/inputs/values.ts'
import { notesOf } from '../../tracking/inputs/watch.ts'
import { noteHeader, watchHeaders } from '../../tracking/inputs/watch-headers.ts'
import { watchQuery } from '../../tracking/inputs/watch-ignored.ts'
import { watchProperty } from '../../tracking/inputs/watch-property.ts'
import { storage } from '../../tracking/storage.ts'
import type { HonoContext } from './context.ts'

const CONDITIONS = ['if-none-match', 'if-modified-since', 'if-match']

const sentIn = ({ headers }: IncomingMessage, name: string): string | null =>
  withoutWatching(() => (Object.hasOwn(headers, name) ? joined(headers[name]) : null))

/** The core hides and restores conditions on Node's request, of which Hono's headers are a copy. */
export function copyConditions(c: HonoContext, req: IncomingMessage): void {
  const { headers } = c.req.raw
  const { get } = Object.getPrototypeOf(headers) as Headers
  for (const name of CONDITIONS) {
    const wanted = sentIn(req, name)
    if (wanted === withoutWatching(() => get.call(headers, name))) continue
    if (wanted === null) headers.delete(name)
    else headers.set(name, wanted)
  }
}

function noteRead(notes: Notes, req: IncomingMessage, name: string, value: string | null): void {
  // `getCookie` reads the whole header, and shows nobody which name it wants.
  if (name === 'cookie') notes.add(ANY_COOKIE, name)
  else noteHeader(notes, name, false)
  // The next request is matched by what it sends, which is not what this page was made from.
  const target = notes.target()
  if (target?.inputs.has(`header:${name}`) && value !== sentIn(req, name))
    target.refuse({ reason: 'abandoned', note: `${name} is not as the visitor sent it` })
}

const READING_METHODS = ['header', 'valid', 'query', 'queries'] as const

const watched = new WeakSet<object>()
const CONTEXT = Symbol('pagekeep.hono')

type Incoming = IncomingMessage & { [CONTEXT]?: HonoContext }

function notesFor(req: IncomingMessage): Notes | undefined {
  const render = existingContext(req)?.render
  return render && notesOf(render)
}

/** Passes each call of `get` and `has` through `onRead`. */
function watchGet(headers: Headers, onRead: (name: string, get: () => string | null) => string | null): void {
  if (watched.has(headers) || !Object.isExtensible(headers)) return
  watched.add(headers)
  const { get } = headers
  const read = (name: string): string | null =>
    onRead(String(name).toLowerCase(), () => withoutWatching(() => get.call(headers, name)))
  setMethod(headers, 'get', read)
  setMethod(headers, 'has', (name) => read(name) !== null)
}

/** Hono's request is read through methods, so each of those notes what it is asked for. */
export function watchRequest(c: HonoContext, req: Incoming): void {
  const request = c.req
  if (watched.has(request)) return
  const watchRaw = (raw: unknown): unknown => {
    watchGet(
      withoutWatching(() => (raw as Request).headers),
      (name, get) => {
        // A route's rule may have hidden or restored them since.
        if (CONDITIONS.includes(name)) copyConditions(c, req)
        const value = get()
        const notes = notesFor(req)
        if (notes) noteRead(notes, req, name, value)
        return value
      },
    )
    return raw
  }
  watchRaw(request.raw)
  // Middleware may put another Request in its place.
  watchProperty(request, 'raw', watchRaw)
  watchCalls(request, req)
  req[CONTEXT] = c
  watchOtherRequests(Object.getPrototypeOf(request))
}

/** Node's request, if a render under Hono is what is running. */
function rendering(): Incoming | undefined {
  const req: Incoming | undefined = (storage.getStore() as Context | undefined)?.render.exchange?.req
  return req?.[CONTEXT] && !isPaused() ? req : undefined
}

/**
 * `app.mount`, `clone` and `new Request(raw)` hand on a copy, and give no sign of it. So the prototypes are wrapped, and
 * any request that a render reads is taken for a copy of the visitor's. Outside a render the wrappers do nothing.
 */
function watchOtherRequests(honoPrototype: HonoContext['req']): void {
  if (watched.has(honoPrototype)) return
  watched.add(honoPrototype)
  for (const method of READING_METHODS) {
    const original = honoPrototype[method]
    setMethod(honoPrototype, method, function (this: HonoContext['req'], name?: string): unknown {
      const req = rendering()
      if (!req || watched.has(this)) return original.call(this, name as string)
      watchCalls(this, req)
      return this[method](name as string)
    })
  }

  const owner = ownerOf(Request.prototype, 'headers')
  const original = owner && Object.getOwnPropertyDescriptor(owner, 'headers')?.get
  if (!owner || !original) return
  Reflect.defineProperty(owner, 'headers', {
    get(this: Request): Headers {
      const headers: Headers = original.call(this)
      if (rendering()) watchGet(headers, readCopy)
      return headers
    },
  })
}

/** A value that the render itself has put in the copy need not be one that the visitor sent. */
function readCopy(name: string, get: () => string | null): string | null {
  const [req, value] = [rendering(), get()]
  const notes = req && notesFor(req)
  if (!req || !notes) return value
  const isCopied = value === withoutWatching(() => req[CONTEXT]?.req.raw.headers.get(name))
  noteRead(notes, req, name, isCopied ? value : sentIn(req, name))
  return value
}

function watchCalls(request: HonoContext['req'], req: IncomingMessage): void {
  watched.add(request)
  for (const method of READING_METHODS) {
    const original = request[method]
    setMethod(request, method, (name?: string): unknown => {
      const result = original.call(request, name as string)
      const notes = notesFor(req)
      if (!notes) return result
      // A validator works on a copy, and may have run above the cache.
      if (method === 'valid') watchWhole(notes, name, result)
      else if (!name) watchWhole(notes, method, result)
      else if (method !== 'header' && notes.settings.isIgnoredParam(name))
        notes.add(`query:${name.split('[', 1)[0]}`, name)
      return result
    })
  }
}

/** Watches a record of all the request's headers, parameters or cookies. */
function watchWhole(notes: Notes, part: string | undefined, record: unknown): void {
  const noteCookies = (): unknown => notes.add(ANY_COOKIE, 'cookie')
  if (part === 'header') watchHeaders(notes, record as Record<string, string>, noteCookies)
  else if (part === 'query' || part === 'queries') watchQuery(notes, record)
  else if (part === 'cookie') noteCookies()
}
