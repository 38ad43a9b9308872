import { readingPackage } from './call-site.ts'
import { NamedReads } from './named-reads.ts'
import type { Notes, Undo } from './notes.ts'
import { SESSION_LIBRARY } from './session.ts'
import { isWatchedObject, watchObject } from './watch-object.ts'

const COOKIE_PARSER = /^(cookie-parser|@fastify\/cookie)$/

type Jar = { get(...args: unknown[]): unknown }

/** Only an ignored cookie is an input. The others are in the key, or are credentials. */
function isInput({ settings }: Notes, name: unknown): name is string {
  return typeof name === 'string' && settings.isIgnoredCookie(name) && !settings.isTokenCookie(name)
}

function noteCookie(notes: Notes, name: unknown): void {
  if (!isInput(notes, name) || !notes.isNew(`cookie:${name}`)) return
  // For a session its values count, or each guest would have a page of their own.
  if (notes.settings.isTrackingCookie(name) || !SESSION_LIBRARY.test(readingPackage()))
    notes.add(`cookie:${name}`, name)
}

function watchJar(notes: Notes, jar: Jar): void {
  if (Object.hasOwn(jar, 'get')) return
  const { get } = jar
  const value = (...args: unknown[]): unknown => {
    noteCookie(notes, args[0])
    return get.apply(jar, args)
  }
  Object.defineProperty(jar, 'get', { configurable: true, writable: true, value })
}

/** Watches parsed cookies, or Koa's jar. `isParsed` says that their parser is known to be done. */
export function watchCookies(notes: Notes, cookies: unknown, isParsed = false): unknown {
  if (typeof cookies !== 'object' || cookies === null || isWatchedObject(cookies)) return cookies
  if (typeof (cookies as Jar).get === 'function') watchJar(notes, cookies as Jar)
  // A parser goes through them all, so the watch begins when someone else asks for them.
  else if (
    isParsed ||
    !Object.keys(cookies).some((name) => isInput(notes, name)) ||
    !COOKIE_PARSER.test(readingPackage())
  )
    watchObject(cookies, () => ({ read: (name) => noteCookie(notes, name) }))
  return cookies
}

/** Watches the parsed query. Only an ignored parameter is an input. The others are in the key. */
export function watchQuery(notes: Notes, query: unknown): unknown {
  const note = (name: string): Undo | undefined =>
    notes.settings.isIgnoredParam(name) && !(name in Object.prototype) && name !== 'then' && name !== 'toJSON'
      ? notes.add(`query:${name}`, name)
      : undefined
  watchObject(query, (names) =>
    names.some(notes.settings.isIgnoredParam) ? new NamedReads(query as object, names, note) : { read: note },
  )
  return query
}
