import type { IncomingMessage } from 'node:http'
import { joined } from '../../http/headers.ts'
import { setMethod } from '../../support/objects.ts'
import { existingContext } from '../../tracking/context.ts'
import type { Notes } from '../../tracking/inputs/notes.ts'
import { withoutWatching } from '../../tracking/inputs/paused.ts'
import { ANY_COOKIE } from '../../tracking/inputs/values.ts'
import { notesOf } from '../../tracking/inputs/watch.ts'
import { noteHeader, watchHeaders } from '../../tracking/inputs/watch-headers.ts'
import { watchQuery } from '../../tracking/inputs/watch-ignored.ts'
import { watchProperty } from '../../tracking/inputs/watch-property.ts'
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

function watchHeaderRecord(notes: Notes, record: unknown): void {
  watchHeaders(notes, record as Record<string, string>, () => notes.add(ANY_COOKIE, 'cookie'))
}

const watched = new WeakSet<object>()

/** Hono's request is read through methods, so each of those notes what it is asked for. */
export function watchRequest(c: HonoContext, req: IncomingMessage): void {
  const request = c.req
  if (watched.has(request)) return
  watched.add(request)
  const currentNotes = (): Notes | undefined => {
    const render = existingContext(req)?.render
    return render && notesOf(render)
  }

  const watchRaw = (raw: unknown): unknown => {
    const { headers } = raw as Request
    if (watched.has(headers)) return raw
    watched.add(headers)
    const { get } = headers
    const read = (given: string): string | null => {
      const name = String(given).toLowerCase()
      // A route's rule may have hidden or restored them since.
      if (CONDITIONS.includes(name)) copyConditions(c, req)
      const value = withoutWatching(() => get.call(headers, given))
      const notes = currentNotes()
      if (notes) noteRead(notes, req, name, value)
      return value
    }
    setMethod(headers, 'get', read)
    setMethod(headers, 'has', (name) => read(name) !== null)
    return raw
  }
  watchRaw(request.raw)
  // Middleware may put another Request in its place.
  watchProperty(request, 'raw', watchRaw)

  const { header, valid } = request
  setMethod(request, 'header', (name) => {
    const result = header.call(request, name)
    const notes = name ? undefined : currentNotes()
    if (notes) watchHeaderRecord(notes, result)
    return result
  })

  // A validator works on a copy, and may have run above the cache.
  setMethod(request, 'valid', (target) => {
    const result = valid.call(request, target)
    const notes = currentNotes()
    if (notes && target === 'query') watchQuery(notes, result)
    else if (notes && target === 'header') watchHeaderRecord(notes, result)
    else if (notes && target === 'cookie') notes.add(ANY_COOKIE, 'cookie')
    return result
  })

  for (const method of ['query', 'queries'] as const) {
    const original = request[method]
    setMethod(request, method, (name) => {
      const result = original.call(request, name)
      const notes = currentNotes()
      if (notes && !name) watchQuery(notes, result)
      else if (name && notes?.settings.isIgnoredParam(name)) notes.add(`query:${name.split('[', 1)[0]}`, name)
      return result
    })
  }
}
