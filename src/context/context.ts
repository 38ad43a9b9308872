import type { AnyFunction } from '../code/inspect.ts'
import { toPath } from '../options/settings.ts'
import { toDuration, toTime } from '../options/units.ts'
import { limits } from '../page/limits.ts'
import type { Refusal } from '../report/reasons.ts'
import { badInput } from '../support/errors.ts'
import type { DateInput, Duration } from '../types.ts'

/** What code below a request tells the cache about the page. Registrations count until the response ends. */
export interface CacheContext {
  /** Tags by which `cache.clear({ tags })` reaches the page. */
  tag(...tags: (string | readonly string[])[]): this
  /** The page ends no later than this long from now. */
  expireIn(duration: Duration): this
  /** The page ends no later than this. Null and undefined are ignored; a past date prevents storing. */
  expireAt(date: DateInput | null | undefined): this
  /** The page ends when one of these files or folders changes, appears or disappears. */
  dependOn(...paths: (string | URL | readonly (string | URL)[])[]): this
  /** Do not store this page. The reason goes to the `skip` event, not to the visitor. */
  abandon(reason?: string): this
  readonly tags: string[]
  /** The earliest expiry registered so far. */
  readonly expiresAt: Date | undefined
}

/** What a context needs from the cache that its request is passing through. */
export interface ContextHost {
  now(): number
  /** Sees each lifetime as it was written, to warn about one that looks like seconds. */
  noteLifetime(lifetime: unknown): void
}

/** A length in milliseconds, or the moment at which it ends. */
export type Ttl = number | Date

export interface RouteSettings {
  ttl?: Ttl | undefined
  staleWhileRevalidate?: number | undefined
  staleIfError?: number | undefined
  public?: boolean | undefined
}

export class Registrations implements CacheContext {
  host: ContextHost | undefined
  /** Whether `cacheContext()` can find it. On a bypass nothing that is registered matters. */
  isTracked = false
  /** The framework's own request, once a cache has seen it. */
  request: object | undefined
  /** Tells the cache that is recording the response that one further in has taken over. */
  handOver: (() => void) | undefined
  /** Whether a mount of the same cache may do so too, as it may from `wrap`. */
  yieldsToMount = false
  /** Called after a route's rules have been applied, and when a reason not to store is found. */
  onChange: (() => void) | undefined
  readonly tagSet = new Set<string>()
  readonly files = new Set<string>()
  /** Decorated methods that took part in the render. */
  readonly methods: AnyFunction[] = []
  expiry = Number.POSITIVE_INFINITY
  /** The first reason found not to store the page. */
  refusal: Refusal | undefined
  /** Thrown by a route's callback, and not yet reported. */
  error: unknown
  readonly route: RouteSettings = {}

  get tags(): string[] {
    return [...this.tagSet]
  }

  get expiresAt(): Date | undefined {
    return Number.isFinite(this.expiry) ? new Date(this.expiry) : undefined
  }

  tag(...tags: (string | readonly string[])[]): this {
    return this.#register(() => {
      for (const tag of tags.flat()) {
        if (typeof tag !== 'string' || tag === '') throw badInput('tag()', 'tags as non-empty text', tag)
        const isFull = this.tagSet.size >= limits.tagsPerPage && !this.tagSet.has(tag)
        if (isFull || tag.length > limits.tagLength) this.refuse({ reason: 'too-many-tags' })
        else this.tagSet.add(tag)
      }
    })
  }

  expireIn(duration: Duration): this {
    this.host?.noteLifetime(duration)
    return this.#register(() => {
      this.expiry = Math.min(this.expiry, (this.host?.now() ?? Date.now()) + toDuration(duration, 'expireIn()'))
    })
  }

  expireAt(date: DateInput | null | undefined): this {
    return this.#register(() => {
      if (date !== null && date !== undefined) this.expiry = Math.min(this.expiry, toTime(date, 'expireAt()'))
    })
  }

  dependOn(...paths: (string | URL | readonly (string | URL)[])[]): this {
    return this.#register(() => {
      for (const given of paths.flat()) {
        const isPath = given instanceof URL || (typeof given === 'string' && given !== '' && !given.includes('\0'))
        if (!isPath) throw badInput('dependOn()', 'file paths or file URLs', given)
        const path = toPath(given)
        if (this.files.size >= limits.filesPerPage && !this.files.has(path)) this.refuse({ reason: 'too-many-files' })
        else this.files.add(path)
      }
    })
  }

  abandon(reason?: string): this {
    this.refuse({ reason: 'abandoned', note: reason === undefined ? undefined : String(reason) })
    return this
  }

  refuse(refusal: Refusal): void {
    if (this.refusal) return
    this.refusal = refusal
    this.onChange?.()
  }

  /** Calls chain, so a template that prints one would otherwise print this object. */
  toString(): string {
    return ''
  }

  /** Keeps the context out of responses that serialise the view locals. */
  toJSON(): undefined {
    return undefined
  }

  /** An app may catch the error and carry on, and a page that missed a registration could outlive its content. */
  #register(action: () => void): this {
    try {
      action()
      return this
    } catch (error) {
      this.refuse({ reason: 'abandoned', note: (error as Error).message })
      throw error
    }
  }
}
