import type { AnyFunction } from '../code/inspect.ts'
import type { Markers } from '../dynamic/markers.ts'
import type { Exchange } from '../flow/exchange.ts'
import type { Secrets } from '../flow/secrets.ts'
import type { Stamp } from '../invalidation/ledger.ts'
import { toPath } from '../options/settings.ts'
import { toDuration, toTime } from '../options/units.ts'
import { limits } from '../page/limits.ts'
import type { Refusal } from '../report/reasons.ts'
import { badInput } from '../support/errors.ts'
import type { CacheBag, DateInput, Duration } from '../types.ts'
import type { CacheContext } from './api.ts'
import { storage } from './storage.ts'

/** What a context needs from the cache that its request is passing through. */
export interface ContextHost {
  now(): number
  /** Whether the app has asked for a fragment yet. */
  readonly keepsFragments: boolean
  /** Sees each lifetime as it was written, to warn about one that looks like seconds. */
  noteLifetime(lifetime: unknown): void
  noteBag(bag: CacheBag): void
  hole(context: Registrations, name: string, args: unknown): string
  fragment(context: Registrations, args: unknown[]): Promise<string>
}

/** The caches that are open. With only one, it is the one meant where no request says which. */
export const openHosts = new Set<ContextHost>()

/** A length in milliseconds, or the moment at which it ends. */
export type Ttl = number | Date

export interface RouteSettings {
  ttl?: Ttl | undefined
  staleWhileRevalidate?: number | undefined
  staleIfError?: number | undefined
  public?: boolean | undefined
}

/** What has been registered for a page, or for a fragment or hole within one. */
export class Registrations implements CacheContext {
  /** The request's own context. */
  readonly root: Registrations
  readonly parent: Registrations | undefined
  /** What a nested context belongs to. */
  readonly part: { hole: string; fragment?: undefined } | { fragment: string; hole?: undefined } | undefined

  readonly tagSet = new Set<string>()
  /** Each file, with the hash of the copy that was used if that was not read from disk just now. */
  readonly files = new Map<string, string | undefined>()
  /** The keys of the fragments that were used. */
  readonly fragments: string[] = []
  /** Where the ledger stood for the first of them. One used above the cache is older than the page's own stamp. */
  fragmentStamp: Stamp | undefined
  /** Decorated methods that took part in the render. */
  readonly methods: AnyFunction[] = []
  /** The source files of the fragments that were used. */
  readonly code: string[] = []
  readonly route: RouteSettings = {}
  expiry = Number.POSITIVE_INFINITY
  /** The first reason found not to store the page. */
  refusal: Refusal | undefined
  /** Thrown by a route's callback, and not yet reported. */
  error: unknown

  // The rest ties a request's context to the cache that the request is passing through.
  host: ContextHost | undefined
  exchange: Exchange | undefined
  markers: Markers | undefined
  secrets: Secrets | undefined
  /** Tells the cache that is recording the response that one further in has taken over. */
  handOver: (() => void) | undefined
  /** Whether a mount of the same cache may do so too, as it may from `wrap`. */
  yieldsToMount = false
  /** Called after a route's rules have been applied, and when a reason not to store is found. */
  onChange: (() => void) | undefined

  constructor(parent?: Registrations, part?: Registrations['part']) {
    this.root = parent?.root ?? this
    this.parent = parent
    this.part = part
    this.host = parent?.host
  }

  /** Views hold the page's context as `pageCache`, and within a fragment or hole their calls belong to that. */
  get active(): Registrations {
    const current = storage.getStore() as Registrations | undefined
    return current?.root === this ? current : this
  }

  get tags(): string[] {
    return [...this.active.tagSet]
  }

  get expiresAt(): Date | undefined {
    const { expiry } = this.active
    return Number.isFinite(expiry) ? new Date(expiry) : undefined
  }

  tag(...tags: (string | readonly string[])[]): this {
    return this.#register((target) => {
      for (const tag of tags.flat()) {
        if (typeof tag !== 'string' || tag === '') throw badInput('tag()', 'tags as non-empty text', tag)
        const isFull = target.tagSet.size >= limits.tagsPerPage && !target.tagSet.has(tag)
        if (isFull || tag.length > limits.tagLength) target.refuse({ reason: 'too-many-tags' })
        else target.tagSet.add(tag)
      }
    })
  }

  expireIn(duration: Duration): this {
    this.host?.noteLifetime(duration)
    return this.#register((target) => {
      target.expiry = Math.min(target.expiry, (this.host?.now() ?? Date.now()) + toDuration(duration, 'expireIn()'))
    })
  }

  expireAt(date: DateInput | null | undefined): this {
    return this.#register((target) => {
      if (date !== null && date !== undefined) target.expiry = Math.min(target.expiry, toTime(date, 'expireAt()'))
    })
  }

  dependOn(...paths: (string | URL | readonly (string | URL)[])[]): this {
    return this.#register((target) => {
      for (const given of paths.flat()) {
        const isPath = given instanceof URL || (typeof given === 'string' && given !== '' && !given.includes('\0'))
        if (!isPath) throw badInput('dependOn()', 'file paths or file URLs', given)
        target.#addFile(toPath(given), undefined)
      }
    })
  }

  /** For a file of which a copy was used, such as a compiled template. The page is stored only if the disk agrees. */
  dependOnLoaded(path: string, hash: string): this {
    return this.#register((target) => target.#addFile(path, hash))
  }

  abandon(reason?: string): this {
    this.active.refuse({ reason: 'abandoned', note: reason === undefined ? undefined : String(reason) })
    return this
  }

  add(...bags: (CacheBag | readonly CacheBag[] | null | undefined)[]): this {
    return this.#register(() => {
      for (const bag of bags.flat()) {
        if (bag === null || bag === undefined) continue
        const isBag =
          Object.prototype.toString.call(bag) === '[object Object]' &&
          Object.keys(bag).every((name) => BAG_FIELDS.has(name))
        if (!isBag) throw badInput('add()', 'bags: objects with tags, expiresAt and files', bag)
        this.tag(bag.tags ?? [])
          .expireAt(bag.expiresAt)
          .dependOn(bag.files ?? [])
        this.host?.noteBag(bag)
      }
    })
  }

  hole(name: string, args?: unknown): string {
    return this.host?.hole(this.active, name, args) ?? ''
  }

  fragment(...args: unknown[]): Promise<string> {
    const host = this.host ?? (openHosts.size === 1 ? [...openHosts][0] : undefined)
    return host?.fragment(this.active, args) ?? Promise.resolve().then(args.at(-1) as () => string)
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

  #addFile(path: string, hash: string | undefined): void {
    const known = this.files.get(path)
    if (this.files.size >= limits.filesPerPage && !this.files.has(path)) this.refuse({ reason: 'too-many-files' })
    else if (known && hash && known !== hash) this.refuse({ reason: 'outdated-template', note: path })
    else this.files.set(path, known ?? hash)
  }

  /** An app may catch the error and carry on, and a page that missed a registration could outlive its content. */
  #register(action: (target: Registrations) => void): this {
    const target = this.active
    try {
      action(target)
      return this
    } catch (error) {
      target.refuse({ reason: 'abandoned', note: (error as Error).message })
      throw error
    }
  }
}

const BAG_FIELDS: ReadonlySet<string> = new Set(['tags', 'expiresAt', 'files'])
