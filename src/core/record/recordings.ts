import { outsideRequest } from '../../support/awaitable.ts'

const MIN_LIMIT_BYTES = 64 * 1024 * 1024

/** A body that is being copied as it is streamed. */
export interface Recording {
  /** It has lost its room, and must let go of what it has copied. */
  evicted(): void
}

/**
 * Bounds the memory of all of a cache's unfinished recordings together, since each lasts as long as its visitor takes to
 * read. Those that have gone longest without a chunk make room, so slow visitors cannot keep other pages from being stored.
 */
export class Recordings {
  readonly #limitBytes: number
  /** In the order of their latest chunks. */
  readonly #sizes = new Map<Recording, number>()
  #totalBytes = 0

  constructor(maxBodySize: number) {
    this.#limitBytes = Math.max(MIN_LIMIT_BYTES, 2 * maxBodySize)
  }

  /** Makes room for more of a recording. It may be evicted itself. */
  grow(recording: Recording, bytes: number): void {
    const size = (this.#sizes.get(recording) ?? 0) + bytes
    this.remove(recording)
    this.#sizes.set(recording, size)
    this.#totalBytes += size
    for (const idlest of this.#sizes.keys()) {
      if (this.#totalBytes <= this.#limitBytes) return
      this.remove(idlest)
      outsideRequest(() => idlest.evicted())
    }
  }

  remove(recording: Recording): void {
    this.#totalBytes -= this.#sizes.get(recording) ?? 0
    this.#sizes.delete(recording)
  }
}
