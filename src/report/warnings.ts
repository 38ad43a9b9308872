import { looksLikeSeconds } from '../options/units.ts'
import { show } from '../support/errors.ts'
import { type Reason, type Refusal, reasons } from './reasons.ts'

/** Refusals for one reason, with no hit or store between them, after which the cache is taken to be useless. */
const PATIENCE = 20

/** Reasons that the app chose, or that any visitor can cause on a healthy site. */
const EXPECTED: ReadonlySet<Reason> = new Set<Reason>([
  'disabled',
  'method',
  'excluded',
  'bypass-header',
  'request-vetoed',
  'request-no-store',
  'stale-if-error',
  'upgrade',
  'malformed-url',
  'key-too-long',
  'ignored-query',
  'head',
  'opted-out',
  'abandoned',
  'inner-cache',
  'status',
  'store-error',
  'closed',
])

/** Process warnings, each given at most once. */
export class Warnings {
  readonly #enabled: boolean
  readonly #given = new Set<string>()
  readonly #refusals = new Map<Reason, number>()
  #hasServed = false

  constructor(enabled: boolean) {
    this.#enabled = enabled
  }

  served(): void {
    this.#hasServed = true
  }

  stored(): void {
    this.#refusals.clear()
  }

  refused({ reason, note }: Refusal): void {
    if (this.#hasServed || EXPECTED.has(reason)) return
    const count = (this.#refusals.get(reason) ?? 0) + 1
    this.#refusals.set(reason, count)
    if (count !== PATIENCE) return
    const [cause, cure] = reasons[reason]
    const detail = note === undefined ? reason : `${reason}: ${show(note)}`
    this.#warn('PAGEKEEP_NOT_CACHING', `pagekeep is caching nothing (${detail}). ${cause} ${cure}`)
  }

  lifetime(value: unknown): void {
    if (!looksLikeSeconds(value)) return
    this.#warn(
      'PAGEKEEP_MILLISECONDS',
      `pagekeep reads the lifetime ${value} as milliseconds. For seconds, write '${value}s'.`,
    )
  }

  unheardError(error: Error): void {
    this.#warn(
      'PAGEKEEP_ERROR',
      `pagekeep carried on after ${show(error.message)}. See each error with cache.on('error').`,
    )
  }

  #warn(code: string, message: string): void {
    if (!this.#enabled || this.#given.has(code)) return
    this.#given.add(code)
    process.emitWarning(`${message} Silence this with \`warnings: false\`.`, { code })
  }
}
