import type { IncomingHttpHeaders } from 'node:http'
import { splitCookies } from '../../http/cookies.ts'
import type { Exchange } from '../../model/exchange.ts'
import type { Settings } from '../../options/settings.ts'
import { readingPackage } from './call-site.ts'
import { isIgnored, type Notes } from './notes.ts'
import { withoutWatching } from './paused.ts'
import { watchObject } from './watch-object.ts'

/** Stands for every value, in a session that could not be watched. */
export const ANY_VALUE = '*'

export const SESSION_LIBRARY = /^(express-session|cookie-session|koa-session|koa-generic-session|@fastify\/.*session)$/

type Session = Record<string, unknown>

/** What session libraries keep beside the app's values. */
function isSessionInternal(name: string): boolean {
  return /^(_(ctx|sessCtx|expire|maxAge|requireSave|session|externalKey)|cookie|isNew|then|toJSON)$/.test(name)
}

export function sessionOf(exchange: Exchange | undefined): Session | undefined {
  const session: unknown = exchange && withoutWatching(() => Reflect.get(exchange.holders().state, 'session'))
  return Object(session) === session ? (session as Session) : undefined
}

function isValue(value: unknown): boolean {
  return value !== undefined && value !== null && typeof value !== 'function'
}

export function hasInSession(settings: Settings, session: Session, name: string): boolean {
  const counts = (each: string): boolean =>
    !isSessionInternal(each) && !isIgnored(settings, `session:${each}`, each) && isValue(session[each])
  return withoutWatching(() => (name === ANY_VALUE ? Object.keys(session).some(counts) : isValue(session[name])))
}

/** A session that is loaded below the cache cannot be seen yet, so there a cookie that may be its own counts. */
export function mayHaveInSession(
  settings: Settings,
  { headers, exchange }: { headers: IncomingHttpHeaders; exchange?: Exchange | undefined },
  name: string,
): boolean {
  if (!headers.cookie) return false
  const session = sessionOf(exchange)
  if (session && session.isNew !== true) return hasInSession(settings, session, name)
  return splitCookies(headers.cookie).some(
    ([cookie, value]) =>
      (/sess|sid|auth|login|\.sig$/i.test(cookie) || /^"?s(:|%3A)/.test(value)) && !settings.isTrackingCookie(cookie),
  )
}

/** Notes which values are read from a session. */
export function watchSession(notes: Notes, session: unknown): unknown {
  const read = (name: string, isPresent: boolean): void => {
    // koa-session's `toJSON` reads every value on the app's behalf, and those reads look like the library's own.
    if (name === 'toJSON' && notes.target() && !SESSION_LIBRARY.test(readingPackage()))
      notes.add(
        `session:${ANY_VALUE}`,
        ANY_VALUE,
        hasInSession(notes.settings, session as Record<string, unknown>, ANY_VALUE),
      )
    if (!notes.target() || isSessionInternal(name) || (!isPresent && name in (session as object))) return
    const isPersonal = isPresent && isValue(withoutWatching(() => Reflect.get(session as object, name)))
    // The library goes through all values to see whether they have changed.
    if (!isPresent || !SESSION_LIBRARY.test(readingPackage())) notes.add(`session:${name}`, name, isPersonal)
  }
  watchObject(session, () => ({ read }), isSessionInternal)
  return session
}
