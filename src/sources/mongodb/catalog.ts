import { isDeepStrictEqual } from 'node:util'
import { inBatches, outsideRequest } from '../../support/awaitable.ts'
import type { Read } from '../host.ts'
import type { Instrumentation } from '../instrumentation.ts'
import { hasTtlIndex, type Query } from './commands.ts'
import { changedTags, collectionTag, documentTags, type Keys, mongoTags } from './tags.ts'
import { type Document, fieldsOf, type Inputs, inputsOf } from './values.ts'

/** A catalog in use is read again this often, to find what other programs have changed. */
const MAX_AGE_MS = 300_000
const RETRY_MS = 5000
const MAX_SOUGHT = 1000
const NAMESPACE_NOT_FOUND = 26

/** Runs a command that lists something. It gives undefined if the app has closed its client. */
export type List = (command: Document) => Promise<Document[] | undefined>

/** What a read must know of a collection. A view has the inputs of its pipeline. */
interface Traits extends Inputs {
  /** Only a write that names a document's `_id` changes it. That fails in a view, under a cap and under a collation. */
  isKeyed: boolean
  /** The server deletes its documents by itself. */
  expires: boolean
}

const ORDINARY: Traits = { joined: [], usesClock: false, isKeyed: true, expires: false }

/**
 * The collections of one database. Only reads need it, and none waits for it: until it is known, a read depends on every
 * write and on the clock.
 */
export class Catalog {
  readonly #instrumentation: Instrumentation
  readonly #list: List
  readonly #load = inBatches<void>(() => this.#read())
  /** The names that were missing, and have been looked for since. */
  readonly #sought = new Set<string>()
  #collections: Map<string, Traits> | undefined
  /** Counts the changes of schema. `#collections` holds while `#readVersion` is the same. */
  #version = 0
  #readVersion = -1
  #dueAt = 0
  #hasFailed = false
  /** Resolves when the latest attempt to read it has ended. */
  ready: Promise<void> | undefined

  constructor(instrumentation: Instrumentation, list: List) {
    this.#instrumentation = instrumentation
    this.#list = list
    this.reload()
  }

  /** Stops trusting what is known, and reads it again. */
  reload(): void {
    this.#version++
    this.#refresh()
  }

  readOf({ collection, keys, joined, usesClock }: Query): Read {
    if (performance.now() > this.#dueAt) this.#refresh()
    const collections = this.#readVersion === this.#version ? this.#collections : undefined
    const tags = new Set<string>()
    const seen = new Set<string>()
    const add = (name: string | undefined, keys?: Keys): void => {
      if (name === undefined || !collections) tags.add(mongoTags.any)
      if (name === undefined) return
      const traits = collections?.get(name) ?? ORDINARY
      // It may yet be created as a view, or with a cap.
      if (collections && !collections.has(name)) {
        tags.add(mongoTags.schema)
        this.#seek(name)
      }
      for (const tag of (traits.isKeyed && documentTags(name, keys)) || [collectionTag(name)]) tags.add(tag)
      usesClock ||= traits.usesClock || ((traits.expires || !collections) && !this.#isIgnored(name))
      if (seen.has(name)) return
      seen.add(name)
      for (const each of traits.joined) add(each)
    }
    add(collection, keys)
    for (const name of joined) add(name)
    return { tags: [...tags], usesClock }
  }

  #isIgnored(name: string): boolean {
    return this.#instrumentation.hosts.every((host) => host.isIgnored(name.toLowerCase()))
  }

  #seek(name: string): void {
    if (this.#sought.has(name) || this.#sought.size >= MAX_SOUGHT) return
    this.#sought.add(name)
    this.#refresh()
  }

  #refresh(): void {
    this.#dueAt = performance.now() + MAX_AGE_MS
    this.ready = outsideRequest(() => this.#load())
  }

  async #read(): Promise<void> {
    const version = this.#version
    try {
      const collections = new Map<string, Traits>()
      const listed = await this.#list({ listCollections: 1 })
      // One at a time, so as to take no more than one of the app's connections.
      for (const info of listed ?? []) {
        const traits = await this.#traitsOf(info)
        if (!traits) return
        collections.set(String(info.name), traits)
      }
      if (!listed) return
      this.#discardChanged(collections)
      this.#collections = collections
      this.#readVersion = version
      this.#hasFailed = false
    } catch (error) {
      this.#dueAt = performance.now() + RETRY_MS
      if (!this.#hasFailed) this.#instrumentation.report(error)
      this.#hasFailed = true
    }
  }

  async #traitsOf({ name, type, options }: Document): Promise<Traits | undefined> {
    const { viewOn, pipeline, capped, collation, expireAfterSeconds } = fieldsOf(options)
    if (type === 'view') return { ...ORDINARY, isKeyed: false, ...inputsOf([{ $unionWith: viewOn }, pipeline]) }
    if (String(name).startsWith('system.')) return { ...ORDINARY, usesClock: true }
    const indexes = await this.#list({ listIndexes: name }).catch((error) => {
      if (error?.code === NAMESPACE_NOT_FOUND) return []
      throw error
    })
    const isKeyed = type === 'collection' && !capped && !collation
    return indexes && { ...ORDINARY, isKeyed, expires: expireAfterSeconds !== undefined || hasTtlIndex(indexes) }
  }

  /** Pages may have been stored under the old traits, before this process learnt of the change. */
  #discardChanged(collections: Map<string, Traits>): void {
    if (!this.#collections) return
    for (const [name, traits] of collections) {
      if (isDeepStrictEqual(traits, this.#collections.get(name) ?? ORDINARY) || this.#isIgnored(name)) continue
      for (const { invalidations } of this.#instrumentation.hosts)
        for (const tag of changedTags(name)) invalidations.discard(tag)
    }
  }
}
