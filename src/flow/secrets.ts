import { joined } from '../http/headers.ts'
import type { StoredHeader } from '../page/page.ts'
import type { HeaderValues } from '../types.ts'
import type { Exchange } from './exchange.ts'

const POLICY_HEADERS = ['content-security-policy', 'content-security-policy-report-only']
/** Shorter values in the view locals, such as a field's name, would be found in any page. */
const MIN_SECRET_LENGTH = 8

/** Notices the CSRF tokens and CSP nonces that belong to one response alone. */
export class Secrets {
  readonly #used = new Set<unknown>()
  readonly #slots: { holder: object; name: string; getter: unknown }[] = []
  readonly #exchange: Exchange
  #isLooking = false

  constructor(exchange: Exchange) {
    this.#exchange = exchange
    this.watchSlots()
  }

  /** To call again when the exchange has gained slots. */
  watchSlots(): void {
    const onUse = (token: unknown): unknown => this.#isLooking || this.#used.add(token)
    for (const [holder, name] of this.#exchange.tokenSlots()) {
      if (this.#slots.some((slot) => slot.holder === holder && slot.name === name)) continue
      this.#slots.push({ holder, name, getter: watch(holder, name, onUse) })
    }
  }

  /** Whether the app asked for a token. Where its property was redefined over our watch, we must assume that it did. */
  hasUsedToken(): boolean {
    return (
      this.#used.size > 0 ||
      this.#slots.some(({ holder, name, getter }) => {
        const descriptor = Object.getOwnPropertyDescriptor(holder, name)
        return descriptor !== undefined && descriptor.get !== getter
      })
    )
  }

  tokens(): string[] {
    return this.#locals(/[cx]srf/i, /(field|header|param|cookie)(_?name)?$|name$/i)
  }

  nonces(headers: HeaderValues): string[] {
    const policy = POLICY_HEADERS.map((name) => joined(headers[name])).join()
    const stated = (policy.match(/'nonce-[^']+/gi) ?? []).map((source) => source.slice("'nonce-".length))
    return [...stated, ...this.#locals(/nonce/i, /announce/i)]
  }

  #locals(wanted: RegExp, unwanted: RegExp): string[] {
    const locals = this.#exchange.locals()
    this.#isLooking = true
    const values = Object.keys(locals)
      .filter((name) => wanted.test(name) && !unwanted.test(name))
      .map((name) => locals[name])
    this.#isLooking = false
    return values.filter((value): value is string => typeof value === 'string' && value.length >= MIN_SECRET_LENGTH)
  }
}

/** Templates escape `+`, `/` and `=` in different ways, so the search is for the longest run that none of them touch. */
export function holdsAny(body: Buffer, headers: readonly StoredHeader[], secrets: readonly string[]): boolean {
  if (secrets.length === 0) return false
  const lines = headers
    .filter(([name]) => !POLICY_HEADERS.includes(name.toLowerCase()))
    .map(([, value]) => joined(value))
  return secrets.some((secret) => {
    const longest = secret.split(/[^\w.-]/).reduce((a, b) => (b.length > a.length ? b : a))
    const needle = longest.length >= 6 ? longest : secret
    return body.includes(needle) || lines.some((line) => line.includes(needle))
  })
}

/** Reports each read of a token, or each call if it is a function, whenever it is set. Returns the getter that does so. */
function watch(holder: object, name: string, onUse: (token: unknown) => void): unknown {
  const own = Object.getOwnPropertyDescriptor(holder, name)
  if (own?.configurable === false) return null
  const inherited: object = Object.getPrototypeOf(holder) ?? {}
  let read = (): unknown => (own ? (own.get?.call(holder) ?? own.value) : Reflect.get(inherited, name, holder))
  const noting = (token: unknown): unknown => {
    if (token) onUse(token)
    return token
  }
  const get = (): unknown => {
    const value = read()
    return typeof value === 'function' ? (...args: unknown[]) => noting(value.apply(holder, args)) : noting(value)
  }
  Object.defineProperty(holder, name, {
    configurable: true,
    enumerable: own?.enumerable ?? false,
    get,
    set(value: unknown): void {
      read = () => value
      Object.defineProperty(holder, name, { enumerable: true })
    },
  })
  return get
}
