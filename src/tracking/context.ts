import type { Reporter } from '../diagnostics/reporter.ts'
import { warnOf } from '../diagnostics/warnings.ts'
import { earliest } from '../model/bounds.ts'
import type { CacheContext } from '../model/context.ts'
import type { CacheBag, DateInput, Duration, Tag } from '../model/types.ts'
import { isTag } from '../options/check.ts'
import { fileMistakes } from '../options/mistakes.ts'
import { toPath } from '../options/settings.ts'
import { toDuration, toTime } from '../options/units.ts'
import { badInput, toError } from '../support/errors.ts'
import { shared, shareInstances } from '../support/shared.ts'
import { Dependencies } from './dependencies.ts'
import { RenderState } from './render-state.ts'
import { type Scope, storage } from './storage.ts'

/** What a context needs from the cache that its request is passing through. */
export interface ContextServices {
  readonly reporter: Pick<Reporter, 'checkLifetime' | 'emit'>
  now(): number
  /** Whether the app has asked for a fragment yet. */
  readonly keepsFragments: boolean
  hole(context: Context, name: string, args: unknown): string
  fragment(context: Context, args: unknown[]): Promise<string>
  /** Runs a hole with no context, which spares a hit the cost of one. Meanwhile no fragment without one is stored. */
  runBare<Result>(hole: () => Result): Result | Promise<Awaited<Result>>
}

/** The caches that are open. If there is only one, it keeps the fragments that are made outside a request. */
export const openCaches = shared('openCaches', () => new Set<ContextServices>())

const BAG_FIELDS: ReadonlySet<string> = new Set(['tags', 'expiresAt', 'files'])

/** What `cacheContext()` returns, for a page or a part of one. It checks the app's calls and notes them as dependencies. */
export class Context implements CacheContext, Scope {
  static {
    shareInstances('Context', Context)
  }

  readonly parent: Context | undefined
  readonly part: Scope['part']
  readonly render: RenderState
  readonly dependencies: Dependencies
  services: ContextServices | undefined

  constructor(parent?: Context, part?: Scope['part'], services = parent?.services) {
    this.parent = parent
    this.part = part
    this.render = parent?.render ?? new RenderState()
    this.dependencies = new Dependencies(parent?.dependencies, parent ? undefined : this.render)
    this.services = services
  }

  /** Views hold the page's context as `pageCache`, and within a fragment or hole their calls belong to that. */
  get active(): Context {
    const current = storage.getStore() as Context | undefined
    return !this.parent && current?.render === this.render ? current : this
  }

  get tags(): string[] {
    return [...this.active.dependencies.tags]
  }

  get expiresAt(): Date | undefined {
    const expiry = earliest(this.active.dependencies.bounds, 'expiry')
    return expiry && new Date(expiry.at)
  }

  tag(...tags: (Tag | readonly Tag[])[]): this {
    return this.#chain((target) => {
      for (const tag of tags.flat()) {
        if (!isTag(tag)) throw badInput('tag()', 'tags as non-empty text or numbers', tag)
        target.addTag(String(tag))
      }
    })
  }

  expireIn(duration: Duration): this {
    this.services?.reporter.checkLifetime(duration)
    const now = this.services?.now() ?? Date.now()
    return this.#chain((target) => target.expireAt(now + toDuration(duration, 'expireIn()')))
  }

  expireAt(date: DateInput | null | undefined): this {
    if (date === null || date === undefined) return this
    return this.#chain((target) => target.expireAt(toTime(date, 'expireAt()')))
  }

  dependOn(...paths: (string | URL | readonly (string | URL)[])[]): this {
    return this.#chain((target) => {
      for (const given of paths.flat()) {
        const isPath = given instanceof URL || (typeof given === 'string' && given !== '' && !given.includes('\0'))
        if (!isPath) throw badInput('dependOn()', 'file paths or file URLs', given)
        warnOf(fileMistakes('dependOn()', [given]))
        target.addFile(toPath(given))
      }
    })
  }

  abandon(reason?: string): this {
    this.active.dependencies.refuse({ reason: 'abandoned', note: reason === undefined ? undefined : String(reason) })
    return this
  }

  add(...bags: (CacheBag<Tag> | readonly CacheBag<Tag>[] | null | undefined)[]): this {
    return this.#chain(() => {
      for (const bag of bags.flat()) {
        if (bag === null || bag === undefined) continue
        const isBag =
          Object.prototype.toString.call(bag) === '[object Object]' &&
          Object.keys(bag).every((name) => BAG_FIELDS.has(name))
        if (!isBag) throw badInput('add()', 'bags: objects with tags, expiresAt and files', bag)
        this.tag(bag.tags ?? [])
          .expireAt(bag.expiresAt)
          .dependOn(bag.files ?? [])
        this.services?.reporter.emit('bag', withTextTags(bag))
      }
    })
  }

  hole(name: string, args?: unknown): string {
    const { active } = this
    return active.services?.hole(active, name, args) ?? ''
  }

  fragment(...args: unknown[]): Promise<string> {
    const { active } = this
    const services = active.services ?? (openCaches.size === 1 ? [...openCaches][0] : undefined)
    return services?.fragment(active, args) ?? Promise.resolve().then(args.at(-1) as () => string)
  }

  /** An app may catch the error and carry on, and a page that missed a registration could outlive its content. */
  register<Result>(action: (target: Dependencies) => Result): Result {
    const target = this.active.dependencies
    try {
      return action(target)
    } catch (error) {
      target.refuse({ reason: 'abandoned', note: toError(error).message })
      throw error
    }
  }

  /** Calls chain, so a template that prints one would otherwise print this object. */
  toString(): string {
    return ''
  }

  /** Keeps the context out of responses that serialise the view locals. */
  toJSON(): undefined {
    return undefined
  }

  #chain(action: (target: Dependencies) => void): this {
    this.register(action)
    return this
  }
}

function withTextTags(bag: CacheBag<Tag>): CacheBag {
  const tags = [bag.tags ?? []].flat()
  return tags.every((tag) => typeof tag === 'string') ? (bag as CacheBag) : { ...bag, tags: tags.map(String) }
}

const CONTEXT: unique symbol = shared('context', () => Symbol('pagekeep.context')) as never

interface Carrier {
  [CONTEXT]?: Context
  /** Koa's `ctx` and Express's `res` lead to Node's request. */
  req?: Carrier
  /** Fastify's request has Node's request here, and its reply has Node's response. */
  raw?: unknown
  /** Hono's bindings on Node, which an app that has bindings of its own puts under `server`. */
  env?: { incoming?: Carrier; server?: { incoming?: Carrier } }
}

/** Node's request behind a framework's object. An object that leads to none stands for itself. */
function nodeRequest(from: Carrier): Carrier {
  if (isMessage(from.req)) return from.req
  if (isMessage(from as unknown)) return from.req ?? from
  const { raw, env } = from
  if (isMessage(raw)) return raw.req ?? raw
  const incoming = env?.incoming ?? env?.server?.incoming
  return isMessage(incoming) ? incoming : (from.req ?? from)
}

/** Told by shape, since HTTP/2 and Fastify's `inject()` have classes of their own. */
function isMessage(value: unknown): value is Carrier {
  return typeof (value as { pipe?: unknown } | null | undefined)?.pipe === 'function'
}

/** The request's context, if anything has asked for it yet. */
export function existingContext(req: object): Context | undefined {
  return (req as Carrier)[CONTEXT]
}

/** The context belongs to the request, not to a cache, so middleware above the cache can register with it too. */
export function contextOf(request: object): Context {
  const req = nodeRequest(request)
  req[CONTEXT] ??= new Context()
  return req[CONTEXT]
}

export function currentContext(): Context {
  return (storage.getStore() as Context | undefined) ?? new Context()
}

export function runInContext<Result>(context: Context, action: () => Result): Result {
  return storage.run(context, action)
}

/**
 * The current request's context. Pass `req` or `ctx` where a callback library has lost track of the request. Outside a
 * request its calls are harmless.
 *
 * @example cacheContext().tag('posts:7').expireAt(post.endsAt).dependOn('content/7.md')
 */
export function cacheContext(request?: object): CacheContext {
  return request ? contextOf(request) : currentContext()
}
