import { type HeaderValues, joined, readHeaders } from '../http/headers.ts'
import type { Exchange } from '../model/exchange.ts'
import type { StoredHeader } from '../model/page.ts'
import { isWatched, watchToken } from './inputs/watch-property.ts'
import { storage } from './storage.ts'

const POLICY_HEADERS = ['content-security-policy', 'content-security-policy-report-only']
/** Shorter values in the view locals, such as a field's name, would be found in any page. */
const MIN_SECRET_LENGTH = 8

export function isPolicyHeader(name: string): boolean {
  return POLICY_HEADERS.includes(name.toLowerCase())
}

function isSecret(value: unknown): value is string {
  return typeof value === 'string' && value.length >= MIN_SECRET_LENGTH
}

function inLocals(exchange: Exchange, wanted: RegExp, unwanted: RegExp): string[] {
  const locals = exchange.locals()
  return Object.keys(locals)
    .filter((name) => wanted.test(name) && !unwanted.test(name))
    .map((name) => locals[name])
    .filter(isSecret)
}

function tokensInLocals(exchange: Exchange): string[] {
  return inLocals(exchange, /[cx]srf/i, /(field|header|param|cookie)(_?name)?$|name$/i)
}

/** A token for this request, from whatever CSRF middleware has run. */
export function currentToken(exchange: Exchange): string | undefined {
  const [offered] = tokensInLocals(exchange)
  if (offered) return offered
  for (const [holder, name] of exchange.tokenSlots()) {
    const value: unknown = Reflect.get(holder, name)
    const token: unknown = typeof value === 'function' ? value.call(holder) : value
    if (isSecret(token)) return token
  }
  return undefined
}

export function currentNonces(exchange: Exchange, headers: HeaderValues): string[] {
  const policy = POLICY_HEADERS.map((name) => joined(headers[name])).join()
  const stated = (policy.match(/'nonce-[^']+/gi) ?? []).map((source) => source.slice("'nonce-".length))
  return [...new Set([...stated, ...inLocals(exchange, /nonce/i, /announce/i)])]
}

/** Notices the CSRF tokens and CSP nonces that belong to one response alone. */
export class Secrets {
  readonly #used = new Set<unknown>()
  /** What a hole uses goes to one visitor only, unless a fragment within the hole prints it. */
  readonly #usedInHoles = new Set<unknown>()
  readonly #slots: { holder: object; name: string; getter: unknown }[] = []
  readonly #exchange: Exchange
  #isLooking = false
  /** Whether the app could make a token before the watch began. Such a token would not be recognised. */
  readonly #mayHaveMissedToken: boolean

  constructor(exchange: Exchange, hasAppRun = false) {
    this.#exchange = exchange
    this.#mayHaveMissedToken = hasAppRun && exchange.tokenSlots().some(([holder, name]) => name in holder)
    this.watchSlots()
  }

  /** To call again when the exchange has gained slots. */
  watchSlots(): void {
    const onUse = (token: unknown): void => {
      if (this.#isLooking) return
      const scope = storage.getStore()
      ;(scope?.part?.hole === undefined ? this.#used : this.#usedInHoles).add(token)
      // A fragment that has lost track of its request finds it again here.
      if (scope) scope.render.secrets ??= this
    }
    for (const [holder, name] of this.#exchange.tokenSlots()) {
      if (this.#slots.some((slot) => slot.holder === holder && slot.name === name)) continue
      this.#slots.push({ holder, name, getter: watchToken(holder, name, onUse) })
    }
  }

  /**
   * Whether the app asked for a token that will not be replaced. Where its property was redefined over our watch, we must
   * assume that it did.
   */
  hasUsedToken(areReplaced: boolean): boolean {
    return (
      (areReplaced ? ![...this.#used].every(isSecret) : this.#used.size > 0) ||
      !this.#slots.every(({ holder, name, getter }) => isWatched(holder, name, getter))
    )
  }

  /** Those that middleware put in the view locals, whether or not the page has a form. */
  offeredTokens(): string[] {
    this.#isLooking = true
    try {
      return tokensInLocals(this.#exchange)
    } finally {
      this.#isLooking = false
    }
  }

  tokens(): string[] {
    return [...new Set([...this.offeredTokens(), ...[...this.#used].filter(isSecret)])]
  }

  nonces(headers: HeaderValues): string[] {
    return currentNonces(this.#exchange, headers)
  }

  /** Whether a fragment with this body must not be shared. */
  mayBeIn(body: Buffer): boolean {
    const known = [...this.tokens(), ...this.#usedInHoles, ...this.nonces(readHeaders(this.#exchange.res))]
    const secrets = known.filter((each) => typeof each === 'string')
    return this.#mayHaveMissedToken || holdsAny(body, [], secrets)
  }
}

/** Templates escape `+`, `/` and `=` in different ways, so the search is for the longest run that none of them touch. */
export function holdsAny(body: Buffer, headers: readonly StoredHeader[], secrets: readonly string[]): boolean {
  if (secrets.length === 0) return false
  // A double-submit cookie holds the token, but no Set-Cookie is ever stored.
  const lines = headers
    .filter(([name]) => !isPolicyHeader(name) && name.toLowerCase() !== 'set-cookie')
    .map(([, value]) => joined(value))
  return secrets.some((secret) => {
    const longest = secret.split(/[^\w.-]/).reduce((a, b) => (b.length > a.length ? b : a))
    const needle = longest.length >= 6 ? longest : secret
    return body.includes(needle) || lines.some((line) => line.includes(needle))
  })
}
