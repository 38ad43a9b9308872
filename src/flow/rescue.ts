import type { ServerResponse } from 'node:http'
import { personalise, withPieces } from '../dynamic/template.ts'
import { setCookieNames } from '../http/cookies.ts'
import type { Dynamic, Page } from '../page/page.ts'
import { type Awaitable, attempt, when } from '../support/awaitable.ts'
import type { Visit } from './admit.ts'
import type { Core } from './core.ts'
import { lookUp } from './lookup.ts'
import { hitOn, serveHead } from './serve.ts'

function setCookies(res: ServerResponse): string[] {
  return [res.getHeader('set-cookie') ?? []].flat().map(String)
}

/** Serves an old page in place of the app's failure (RFC 5861 §4). */
export class Rescue {
  readonly #core: Core
  readonly #visit: Visit
  /** The last Set-Cookie for each name, which is the one that goes with the latest token. */
  readonly #tokenCookies = new Map<string, string>()

  constructor(core: Core, visit: Visit) {
    this.#core = core
    this.#visit = visit
  }

  /** Looks afresh, since the page may have been invalidated while the app was failing. It does not reject. */
  find(): Awaitable<Page | undefined> {
    return attempt(
      () =>
        when(lookUp(this.#core, this.#visit), ({ use, page }) => {
          if (use === 'none' || !page) return undefined
          return page.dynamic ? this.#personalise(page, page.dynamic) : page
        }),
      (error) => void this.#core.reporter.error(error),
    )
  }

  /** For a response that the failure's headers have been taken off. */
  serveHead(page: Page, status: number): void {
    const { settings } = this.#core
    const { res } = this.#visit.exchange
    for (const line of this.#tokenCookies.values()) {
      if (!setCookies(res).includes(line)) res.appendHeader('Set-Cookie', line)
    }
    serveHead(settings, res, hitOn(page, settings.now(), { forward: 'stale', status, reason: 'stale-if-error' }))
  }

  /** Making a CSRF token may set its cookie, which has to outlast the failure's head. */
  #personalise(page: Page, dynamic: Dynamic): Awaitable<Page> {
    const { exchange } = this.#visit
    const { settings } = this.#core
    const before = setCookies(exchange.res)
    // The token may be one that the failed render left in the view locals. Its cookie is among the ignored ones.
    const hasToken = dynamic.slots.some(([, slot]) => 'secret' in slot && slot.secret === 'csrf')
    return when(personalise(this.#core, exchange, page, dynamic), (pieces) => {
      for (const line of setCookies(exchange.res)) {
        const [name = ''] = setCookieNames(line)
        if (!before.includes(line) || (hasToken && settings.isIgnoredCookie(name))) this.#tokenCookies.set(name, line)
      }
      return withPieces(page, pieces)
    })
  }
}
