import { type Bound, type BoundCause, endOf } from '../model/bounds.ts'
import type { AnyFunction } from '../model/exchange.ts'
import { FRAGMENT, inputsOf, splitInput } from '../model/key.ts'
import type { Stamp } from '../model/ledger.ts'
import { limits, type Page } from '../model/page.ts'
import type { Refusal } from '../model/reasons.ts'
import type { Store } from '../model/store.ts'

const NO_BOUNDS: readonly Bound[] = []

/** What a page, fragment or hole was made from. Whatever a render reads is noted here and nowhere else. */
export class Dependencies {
  readonly tags = new Set<string>()
  /** All of `tags`, but with narrow tags in place of those that have them. Undefined until one has. */
  narrowTags: Set<string> | undefined
  /** Each file, with the hash of the copy that was used if that was not read from disk just now. */
  readonly files = new Map<string, string | undefined>()
  /** The keys of the fragments that were used. */
  readonly fragments = new Set<string>()
  /** Source files, and functions whose source files count. */
  readonly code = new Set<string | AnyFunction>()
  /** What was asked of the request, by the names in `inputs/values.ts`. */
  readonly inputs = new Set<string>()
  /** The name of a value that was read from the session and was there. */
  sessionValue: string | undefined
  /** The earliest bound of each kind. The list is replaced, and never changed. */
  bounds: readonly Bound[] = NO_BOUNDS
  /** The first reason found not to store the result. */
  refusal: Refusal | undefined
  private atEnd: (() => Refusal | undefined)[] | undefined
  // Not `#` fields, since a part reads them from a parent that another copy of the package may have made.
  private start: { store: Store; stamp: Stamp | undefined } | undefined
  private forParts: ((part: Dependencies) => void)[] | undefined
  readonly #listener: { changed(): void } | undefined

  /** A part began when its `parent` did, since it may print what the parent had read by then. */
  constructor(parent?: Dependencies, listener?: { changed(): void }) {
    this.#listener = listener
    if (!parent) return
    this.start = parent.start
    for (const add of parent.forParts ?? []) {
      this.forEachPart(add)
      add(this)
    }
  }

  static of({ identity, tags, narrowTags, files, fragments, vary, lifetime }: Page): Dependencies {
    const stored = new Dependencies()
    stored.addTags(tags, narrowTags)
    for (const key of fragments) stored.fragments.add(key)
    for (const { path, hash, code } of files) code ? stored.code.add(path) : stored.files.set(path, hash)
    for (const input of inputsOf(vary)) if (!input.startsWith('above:')) stored.inputs.add(input)
    for (const bound of lifetime.bounds ?? []) stored.addBound(bound)
    if (lifetime.bounds) return stored
    // It is from a release that did not store its bounds.
    stored.expireAt(lifetime.registeredEnd)
    if (identity.method === FRAGMENT) stored.addBound({ kind: 'limit', at: lifetime.staleAt, cause: 'fragment' })
    return stored
  }

  /** Notes where the store's ledger stood before anything was read, if that is known. The earliest stamp stays. */
  begin(store: Store, stamp: Stamp | undefined): void {
    if (this.start?.store !== store || !this.start.stamp) this.start = { store, stamp }
  }

  /** Dates the page and all its parts from `stamp`, if that is earlier. Without a stamp to compare, it is not stored. */
  backdate(store: Store, stamp: Stamp | undefined): void {
    const { start } = this
    if (!stamp || start?.store !== store || start.stamp?.epoch !== stamp.epoch) this.refuse({ reason: 'invalidated' })
    else if (stamp.revision < start.stamp.revision) start.stamp = stamp
  }

  /** The stamp at which the work began, or `otherwise` if it did not begin in a cache on this store. */
  stampIn(store: Store, otherwise: Stamp): Stamp | undefined {
    return this.start?.store === store ? this.start.stamp : otherwise
  }

  get hasBegun(): boolean {
    return this.start !== undefined
  }

  addTag(tag: string): void {
    const isFull = this.tags.size >= limits.tagsPerPage && !this.tags.has(tag)
    if (isFull || tag.length > limits.tagLength) this.refuse({ reason: 'too-many-tags' })
    else this.tags.add(tag)
    this.narrowTags?.add(tag)
  }

  /** Adds tags for which `narrow` may stand. Past the limit, the tags stand for themselves. */
  addTags(tags: Iterable<string>, narrow: Iterable<string> | undefined): void {
    const narrowTags = narrow && (this.narrowTags ?? new Set(this.tags))
    const isNarrowed = narrowTags !== undefined && narrowTags.size < limits.narrowTagsPerPage
    if (isNarrowed) this.narrowTags = undefined
    for (const tag of tags) this.addTag(tag)
    if (!isNarrowed) return
    for (const tag of narrow ?? []) narrowTags.add(tag)
    this.narrowTags = narrowTags
  }

  /** With a `hash`, the result is stored only if the disk still agrees with the copy that was used. */
  addFile(path: string, hash?: string): void {
    const known = this.files.get(path)
    if (this.files.size >= limits.filesPerPage && !this.files.has(path)) this.refuse({ reason: 'too-many-files' })
    else if (known && hash && known !== hash) this.refuse({ reason: 'outdated-template', note: path })
    else this.files.set(path, known ?? hash)
  }

  /** Calls `add` with each part that begins from now on, at any depth. */
  forEachPart(add: (part: Dependencies) => void): void {
    this.forParts ??= []
    this.forParts.push(add)
  }

  addInput(input: string, isPersonal = false): void {
    // One past the limit is enough to refuse the page.
    if (this.inputs.size <= limits.inputsPerPage) this.inputs.add(input)
    if (isPersonal) this.sessionValue ??= splitInput(input)[1]
  }

  expireAt(at: number | undefined, cause: BoundCause = 'render'): void {
    if (at !== undefined) this.addBound({ kind: 'expiry', at, cause })
  }

  addBound(bound: Bound): void {
    if (bound.at < endOf(this.bounds, bound.kind))
      this.bounds = [...this.bounds.filter(({ kind }) => kind !== bound.kind), bound]
  }

  refuse(refusal: Refusal): void {
    if (this.refusal) return
    this.refusal = refusal
    this.#listener?.changed()
  }

  /** Has `check` asked for a reason not to store the result, once the render has ended. */
  checkAtEnd(check: () => Refusal | undefined): void {
    this.atEnd ??= []
    this.atEnd.push(check)
  }

  /** Notes that the render has ended, and gives the reason not to store its result if there is one. */
  end(): Refusal | undefined {
    for (const check of this.atEnd?.splice(0) ?? []) {
      const refusal = check()
      if (refusal) this.refuse(refusal)
    }
    return this.refusal
  }

  /** Takes in all that a part was made from. */
  merge(part: Dependencies): void {
    this.addTags(part.tags, part.narrowTags)
    for (const [path, hash] of part.files) this.addFile(path, hash)
    for (const key of part.fragments) this.fragments.add(key)
    for (const source of part.code) this.code.add(source)
    for (const input of part.inputs) this.addInput(input)
    this.sessionValue ??= part.sessionValue
    for (const bound of part.bounds) this.addBound(bound)
    const refusal = part.end()
    if (refusal) this.refuse(refusal)
  }
}
