import { ownedCopy } from '../../support/bytes.ts'
import type { Recording, Recordings } from './recordings.ts'

/** About what a buffer takes besides its bytes. */
const CHUNK_OVERHEAD_BYTES = 200

/** Copies a response body as it passes, up to a limit. */
export class BodyCollector {
  /** The whole body, once it has ended. */
  bytes: Buffer | undefined
  readonly #limit: number
  readonly #recordings: Recordings
  readonly #owner: Recording
  #chunks: Uint8Array[] = []
  /** The usual case, a body given as one string, is written straight into the buffer that is kept. */
  #only: Buffer | undefined
  #length = 0

  constructor(limit: number, recordings: Recordings, owner: Recording) {
    this.#recordings = recordings
    this.#owner = owner
    this.#limit = limit
  }

  /** False once the body is past the limit. A last chunk is not copied, so `end` must follow it at once. */
  add(chunk: Uint8Array | string, encoding: BufferEncoding | undefined, last: boolean): boolean {
    const length = typeof chunk === 'string' ? Buffer.byteLength(chunk, encoding) : chunk.length
    this.#length += length
    if (this.#length > this.#limit) return false
    if (typeof chunk === 'string' && last && this.#chunks.length === 0) {
      const only = Buffer.allocUnsafeSlow(this.#length)
      this.#only = only.subarray(0, only.write(chunk, encoding))
    } else if (typeof chunk === 'string') this.#chunks.push(Buffer.from(chunk, encoding))
    else this.#chunks.push(last ? chunk : Buffer.from(chunk))
    if (!last) this.#recordings.grow(this.#owner, length + CHUNK_OVERHEAD_BYTES)
    return true
  }

  end(): void {
    const bytes = this.#only ?? ownedCopy(this.#chunks)
    this.discard()
    this.bytes = bytes
  }

  discard(): void {
    this.bytes = this.#only = undefined
    this.#chunks = []
    this.#recordings.remove(this.#owner)
  }
}
