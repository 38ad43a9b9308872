import { collectionTagOf, isNarrowTag, narrowNamespaceOf, reaches, type SourceTags } from '../model/source-tags.ts'

const MAX_NAMES = 200
/** Past this many tags of one collection, its namespace stands for them. */
const MAX_TAGS = 200

/** A write that has no narrow tags for a collection reaches all of that collection's. */
function withNarrowNamespaces(tags: readonly string[]): string[] {
  const narrowed = new Set(tags.filter(isNarrowTag).map((tag) => `${collectionTagOf(tag)}:*`))
  return [...tags, ...tags.flatMap((tag) => narrowNamespaceOf(tag) ?? []).filter((each) => !narrowed.has(each))]
}

/** Tags to invalidate, gathered over several writes to one source. However much is written, they stay few. */
export class WriteSet {
  readonly #tags: SourceTags
  readonly #byCollection = new Map<string, Set<string>>()
  #names: Set<string> | undefined = new Set()

  constructor(tags: SourceTags) {
    this.#tags = tags
  }

  /** What the writes set, as `ignore` takes it. Undefined once there is one that `ignore` could not stop. */
  get names(): string[] | undefined {
    return this.#names && !this.#byCollection.has(this.#tags.every) ? [...this.#names] : undefined
  }

  get isEmpty(): boolean {
    return this.#byCollection.size === 0
  }

  add(tags: readonly string[], names?: readonly string[]): this {
    if (tags.length === 0) return this
    if (!names || (this.#names?.size ?? 0) + names.length > MAX_NAMES) this.#names = undefined
    for (const name of names ?? []) this.#names?.add(name)
    for (const tag of withNarrowNamespaces(tags)) {
      const collection = collectionTagOf(tag)
      const namespace = `${collection}:*`
      const known = this.#byCollection.get(collection) ?? new Set()
      this.#byCollection.set(collection, known)
      if (tag === namespace || known.size > MAX_TAGS)
        this.#byCollection.set(collection, new Set([collection, namespace]))
      else if (!known.has(namespace)) known.add(tag)
    }
    return this
  }

  reaches(read: string): boolean {
    if (this.isEmpty) return false
    if (read === this.#tags.any || this.#byCollection.has(this.#tags.every)) return true
    return [...(this.#byCollection.get(collectionTagOf(read)) ?? [])].some((written) => reaches(written, read))
  }

  list(): string[] {
    const { any, every, schema } = this.#tags
    if (this.#byCollection.has(every)) return this.#byCollection.has(schema) ? [every, schema] : [every]
    return this.isEmpty ? [] : [...new Set([...[...this.#byCollection.values()].flatMap((tags) => [...tags]), any])]
  }
}
