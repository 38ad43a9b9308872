import { readdir, stat } from 'node:fs/promises'
import { posix, resolve } from 'node:path'
import type { Internals } from '../internals.ts'
import { recordsIn } from '../invalidation/check.ts'
import { hardName, tagName } from '../invalidation/names.ts'
import { upstreamApis } from '../model/known-sources.ts'
import type { Stamp } from '../model/ledger.ts'
import type { Page } from '../model/page.ts'
import { collectionTagOf, isNarrowTag, parseSourceTag, sourceOf } from '../model/source-tags.ts'
import { findUntrackedClient } from '../sources/untracked.ts'
import { ignore } from '../support/awaitable.ts'

const MAX_SUSPECTS = 3
const MAX_COUNTED = 1000
/** How many files and folders are looked at, those nearest to `root` first. */
const MAX_ENTRIES = 5000
const CONTENT_FILE = /\.(md|mdx|markdown|txt|json5?|ya?ml|toml|html?|xml|csv|po|adoc|rst)$/i
/** Folders that hold no content, or whose files change all the time. */
const SKIPPED_FOLDER = /^(\..*|node_modules|logs?|te?mp|cache|coverage|sessions?|uploads?)$/i

/** Something that may have changed a page unseen, and the line that would make the cache see it. */
export interface Suspect {
  name: string
  cure: string
}

/** What stands for a tag among the suspects: a source's collection, or the first part of a tag of the app's. */
function subjectOf(tag: string): string | undefined {
  if (!sourceOf(tag)) return tag.split(':', 1)[0]
  return isNarrowTag(tag) || !parseSourceTag(tag) ? undefined : collectionTagOf(tag)
}

function suspectOfWrite(subject: string): Suspect {
  const { source, collection: name = subject } = parseSourceTag(subject) ?? {}
  if (!source)
    return {
      name,
      cure: `If the page shows what the tag \`${name}\` stands for, give it that tag with \`cacheContext().tag()\`.`,
    }
  if (source.isReadOnly)
    return { name, cure: `If the app keeps answers from ${name} in memory, call it for each render instead.` }
  return {
    name,
    cure: `If the app keeps the ${source.nouns.collection} \`${name}\` in memory, add \`everyPage: ['${name}']\` to the options of \`${source.tracker}\`.`,
  }
}

/** When each folder's content files were last changed. Folders count to two levels, and a file at the top for itself. */
async function readChanges(root: string): Promise<Map<string, number>> {
  const changes = new Map<string, number>()
  const folders = ['']
  let left = MAX_ENTRIES
  for (const folder of folders) {
    for (const entry of (await readdir(resolve(root, folder), { withFileTypes: true }).catch(ignore)) ?? []) {
      if (left-- <= 0) return changes
      const path = posix.join(folder, entry.name)
      if (entry.isDirectory() && !SKIPPED_FOLDER.test(entry.name)) folders.push(path)
      const changedAt = CONTENT_FILE.test(entry.name) && (await stat(resolve(root, path)).catch(ignore))?.ctimeMs
      const place = folder.split('/', 2).join('/') || path
      if (changedAt) changes.set(place, Math.max(changedAt, changes.get(place) ?? 0))
    }
  }
  return changes
}

/** Looks for what has changed since a stale page was stored. */
export class Suspects {
  readonly #internals: Internals
  /** How often this process has invalidated each subject. What is seldom written is likelier to be kept in memory. */
  readonly #writes = new Map<string, number>()
  #untracked: Suspect[] | undefined
  #files: { readAt: number; changes: Promise<Map<string, number>> } | undefined

  constructor(internals: Internals) {
    this.#internals = internals
    internals.core.hooks.invalidating.add(({ event }) => {
      for (const subject of new Set(event.tags.flatMap((tag) => subjectOf(tag) ?? []))) {
        const count = this.#writes.get(subject) ?? 0
        if (count > 0 || this.#writes.size < MAX_COUNTED) this.#writes.set(subject, count + 1)
      }
    })
  }

  /** The likeliest first. `seenAt` is when the page was seen to be stale, by `performance.now()`. */
  async find(page: Page, agreedAt: Stamp, called: Iterable<string>, seenAt: number): Promise<Suspect[]> {
    const read = new Set(page.tags.map(subjectOf))
    const tracked = new Set(page.tags.map((tag) => parseSourceTag(tag)?.collection))
    const origins = [...called].map((name) => ({
      name,
      cure: tracked.has(name)
        ? `If it shows data from ${name}, have that API's webhook call \`changed()\` on what \`${upstreamApis.tracker}\` returned.`
        : `If it shows data from ${name}, add \`${upstreamApis.tracker}(cache, ['${name}'])\` from '${upstreamApis.entryPoint}', and have that API's webhook call \`changed()\` on what it returns.`,
    }))
    const files = (await this.#changedFiles(page, seenAt)).map((name) => ({
      name,
      cure: `If it shows what is in \`${name}\`, add \`dependsOn: '${name}'\` to the options of \`responseCache\`.`,
    }))
    // An app may reload its copy some time after a write, so those from before the page last agreed still count.
    const written = [...(await this.#writtenSince(page.stamp))]
      .map(([subject, revision]) => ({
        subject,
        isOld: revision <= agreedAt.revision,
        writes: this.#writes.get(subject) ?? 0,
      }))
      .sort((a, b) => +a.isOld - +b.isOld || +read.has(a.subject) - +read.has(b.subject) || a.writes - b.writes)
      .map(({ subject }) => suspectOfWrite(subject))
    this.#untracked ??= [findUntrackedClient(this.#internals) ?? []].flat().map(({ name, advice }) => ({
      name,
      cure: `If it shows data from ${name}, that is not tracked. ${advice}`,
    }))
    return [origins, files, written, this.#untracked].flatMap((kind) => kind.slice(0, MAX_SUSPECTS))
  }

  /** Each subject with the revision that last marked it. Without a log, only those that this process has written are known. */
  async #writtenSince(since: Stamp): Promise<Map<string, number>> {
    const { store } = this.#internals.core
    const own = [...this.#writes.keys()].map(tagName)
    const records =
      store.recordsFor(since, await store.stamp()) ?? recordsIn(own, await store.read(own, since.revision))
    const written = new Map<string, number>()
    for (const name of records.names?.keys() ?? own) {
      const revision = records.marks.peek(name) ?? 0
      const subject = revision > since.revision && /^~?[tn]:/.test(name) && subjectOf(hardName(name).slice(2))
      if (subject) written.set(subject, Math.max(revision, written.get(subject) ?? 0))
    }
    return written
  }

  /** One look at the disk serves all the pages that were seen to be stale before it began. */
  async #changedFiles({ lifetime }: Page, seenAt: number): Promise<string[]> {
    const { root, now } = this.#internals.core.settings
    if (!this.#files || this.#files.readAt < seenAt) {
      const earlier = this.#files?.changes
      this.#files = { readAt: performance.now(), changes: Promise.resolve(earlier).then(() => readChanges(root)) }
    }
    const storedAt = Date.now() - (now() - lifetime.cachedAt)
    return [...(await this.#files.changes)]
      .filter(([, at]) => at > storedAt)
      .sort((a, b) => b[1] - a[1])
      .map(([place]) => place)
  }
}
