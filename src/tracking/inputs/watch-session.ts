import type { Exchange } from '../../model/exchange.ts'
import { readingPackage } from './call-site.ts'
import type { Notes } from './notes.ts'
import { withoutWatching } from './paused.ts'
import { ANY_VALUE, hasInSession, isSessionInternal, isValue, SESSION_LIBRARY, sessionOf } from './session.ts'
import { watchObject } from './watch-object.ts'
import { isWatched, watchProperty } from './watch-property.ts'

export function watchValues(notes: Notes, session: unknown): unknown {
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

/** Watches `req.session` or `ctx.session`, which some middleware defines over the watch. */
export class SessionWatch {
  /** Whether anyone has read the Cookie header. A session that loads on demand has not loaded before that. */
  isCookieRead = false
  readonly #notes: Notes
  readonly #exchange: Exchange
  #holder: object | undefined
  #getter: unknown
  #hasMissedReads = false

  constructor(notes: Notes, exchange: Exchange) {
    this.#notes = notes
    this.#exchange = exchange
  }

  /** Starts the watch, or puts it back. */
  watch(holder: object): void {
    if (holder === this.#holder && isWatched(holder, 'session', this.#getter)) return
    this.#checkForMissedReads()
    this.#holder = holder
    // Middleware may have handed it on already.
    watchValues(this.#notes, Object.getOwnPropertyDescriptor(holder, 'session')?.value)
    this.#getter = watchProperty(holder, 'session', (session) => watchValues(this.#notes, session))
  }

  /** Where reads may have gone unseen, the page is taken to have read every value. */
  end(): void {
    const { page, settings } = this.#notes
    this.#checkForMissedReads()
    const session = page && this.#hasMissedReads && sessionOf(this.#exchange)
    if (session) page.addInput(`session:${ANY_VALUE}`, hasInSession(settings, session, ANY_VALUE))
  }

  #checkForMissedReads(): void {
    const holder = this.#holder
    if (!holder || isWatched(holder, 'session', this.#getter)) return
    this.#hasMissedReads ||= this.isCookieRead || !Object.getOwnPropertyDescriptor(holder, 'session')?.get
  }
}
