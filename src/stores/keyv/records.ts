import { TimeoutError, withDeadline } from '../../support/awaitable.ts'
import { plainMessage } from '../../support/errors.ts'
import { maxTtlOf } from './adapters.ts'

/** The part of Keyv 5 and 6 that is used. */
export interface KeyvInstance {
  readonly store: unknown
  getRaw(key: string): Promise<unknown>
  set(key: string, value: string, ttl?: number): Promise<unknown>
  delete(key: string): Promise<unknown>
  on(event: 'error', listener: (error: unknown) => void): unknown
  off(event: 'error', listener: (error: unknown) => void): unknown
}

/** Keyv's way to override an instance's default lifetime. */
const FOREVER = 0
/** Work queues up behind a call, so one that never answers is given up even when nobody waits for it. */
const ABANDON_AFTER_MS = 5000
/** What Keyv's envelope, the key and the backend's own header may add to a value. */
const OVERHEAD_BYTES = 1024
/** Below this, a write is unlikely to have failed for its size. */
const LARGE_BYTES = 32 * 1024
/** How node:zlib names bad gzip and Brotli input. */
const ZLIB_CODE = /^(Z_(DATA|BUF)_ERROR$|ERR__ERROR_FORMAT_)/

/** The bytes that a value takes in a JSON record, which Keyv's serializer quotes once more, and a comma. */
export function storedSize(value: unknown): number {
  return Buffer.byteLength(JSON.stringify(JSON.stringify(value))) - 1
}

/** Text under one namespace of a Keyv instance. Unlike Keyv's own methods, these reject when the backend fails. */
export class Records {
  /** The most bytes that one record may take. */
  readonly room: number
  readonly #maxTtl: number
  readonly #keyv: KeyvInstance
  readonly #prefix: string
  readonly #timeout: number
  #lastFailure: { error: unknown } | undefined
  readonly #onError = (error: unknown): void => {
    if (!isUnreadable(error)) this.#lastFailure = { error }
  }

  constructor(keyv: KeyvInstance, namespace: string, timeout: number, maxValueSize = Number.POSITIVE_INFINITY) {
    this.room = maxValueSize - OVERHEAD_BYTES
    this.#maxTtl = maxTtlOf(keyv.store)
    this.#keyv = keyv
    // Keyv 5 leaves its own namespace off a key that already starts with it and a colon, so there is no colon here.
    this.#prefix = `${encodeURIComponent(namespace)}/`
    this.#timeout = Math.max(timeout, ABANDON_AFTER_MS)
    keyv.on('error', this.#onError)
  }

  async get(key: string): Promise<string | undefined> {
    try {
      // Keyv 5's `get` turns a failure into a miss without a trace. Its `getRaw` does not.
      const raw = await this.#call(() => this.#keyv.getRaw(this.#prefix + key))
      const value = (raw as { value?: unknown } | undefined)?.value
      return typeof value === 'string' ? value : undefined
    } catch (error) {
      if (isUnreadable(error)) return undefined
      throw error
    }
  }

  /** Undefined if the record is missing, or is not what `isValid` expects. */
  async getJson<Value>(key: string, isValid: (value: Partial<Value>) => boolean): Promise<Value | undefined> {
    const text = await this.get(key)
    try {
      const value = JSON.parse(text ?? 'null')
      return value !== null && isValid(value) ? (value as Value) : undefined
    } catch {
      return undefined
    }
  }

  async set(key: string, text: string, ttl: number = FOREVER): Promise<void> {
    if (text.length > this.room) throw new Error('a value is larger than maxValueSize')
    try {
      // A page holds its own expiry, so it is safe for the backend to keep it longer.
      const result = await this.#call(() =>
        this.#keyv.set(this.#prefix + key, text, ttl > this.#maxTtl ? FOREVER : ttl),
      )
      if (result === false) throw new Error('the backend refused a write')
    } catch (cause) {
      if (text.length < LARGE_BYTES || cause instanceof TimeoutError) throw cause
      throw new Error(
        `${plainMessage(cause)}. If the backend limits a value's size, give keyvStore() that maxValueSize`,
        { cause },
      )
    }
  }

  async delete(key: string): Promise<void> {
    await this.#call(() => this.#keyv.delete(this.#prefix + key))
  }

  close(): void {
    this.#keyv.off('error', this.#onError)
  }

  /** An `error` event does not say which call failed, so it fails every call that was under way. */
  async #call(action: () => Promise<unknown>): Promise<unknown> {
    const before = this.#lastFailure
    const result = await withDeadline(action(), this.#timeout, 'an answer')
    if (this.#lastFailure !== before) throw this.#lastFailure?.error
    return result
  }
}

/** Keyv could not parse or decompress what the backend returned. Such a record counts as lost, so that it gets written again. */
function isUnreadable(error: unknown): boolean {
  return error instanceof SyntaxError || ZLIB_CODE.test(String((error as { code?: unknown } | undefined)?.code))
}
