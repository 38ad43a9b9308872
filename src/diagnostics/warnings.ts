import { type Reason, type Refusal, reasons } from '../model/reasons.ts'
import { looksLikeSeconds } from '../options/units.ts'
import { show } from '../support/errors.ts'

/** Refusals for one reason, with no hit or store between them, after which the cache is taken to be useless. */
const PATIENCE = 20
const MAX_WARNINGS = 100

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
  'probe',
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
    // These two have warnings of their own.
    if (this.#hasServed || EXPECTED.has(reason) || reason === 'outdated-template' || reason === 'own-write') return
    const count = (this.#refusals.get(reason) ?? 0) + 1
    this.#refusals.set(reason, count)
    if (count !== PATIENCE) return
    const [cause, cure] = reasons[reason]
    const detail = note === undefined ? reason : `${reason}: ${show(note)}`
    this.once('PAGEKEEP_NOT_CACHING', `pagekeep is caching nothing (${detail}). ${cause} ${cure}`)
  }

  lifetime(value: unknown): void {
    if (!looksLikeSeconds(value)) return
    this.once(
      'PAGEKEEP_MILLISECONDS',
      `pagekeep reads the lifetime ${value} as milliseconds. For seconds, write '${value}s'.`,
    )
  }

  unheardError(error: Error): void {
    this.once(
      'PAGEKEEP_ERROR',
      `pagekeep carried on after ${show(error.message)}. See each error with cache.on('error').`,
    )
  }

  /** `code` is the warning's code, such as `PAGEKEEP_ERROR`. Of those with one code and `subject`, the first is given. */
  once(code: string, message: string, subject = ''): void {
    if (!this.#enabled || this.#given.has(code + subject) || this.#given.size >= MAX_WARNINGS) return
    this.#given.add(code + subject)
    process.emitWarning(`${message} Silence this with \`warnings: false\`.`, { code })
  }
}
