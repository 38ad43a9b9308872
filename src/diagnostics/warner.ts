import type { Reason, Refusal } from '../model/reasons.ts'
import { type Warning, warnings } from './warnings.ts'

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
export class Warner {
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
    if (count === PATIENCE) this.give(warnings.PAGEKEEP_NOT_CACHING({ reason, note }))
  }

  /** Warns of a lifetime under a second, or of whole minutes in seconds that are not also a round number of milliseconds. */
  lifetime(value: unknown): void {
    if (typeof value === 'number' && value > 0 && (value < 1000 || (value % 60 === 0 && value % 500 !== 0)))
      this.give(warnings.PAGEKEEP_MILLISECONDS(value))
  }

  give({ code, message, subject = '' }: Warning): void {
    if (!this.#enabled || this.#given.has(code + subject) || this.#given.size >= MAX_WARNINGS) return
    this.#given.add(code + subject)
    process.emitWarning(`${message} Silence this with \`warnings: false\`.`, { code })
  }
}
