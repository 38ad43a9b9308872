import { type FSWatcher, readdirSync, watch } from 'node:fs'
import { join, sep } from 'node:path'
import { setTimeout } from 'node:timers'
import { LRUCache } from 'lru-cache'
import { TREE } from '../../model/tree-path.ts'
import { outsideRequest } from '../../support/awaitable.ts'
import { digest } from '../../support/bytes.ts'
import { memoize } from '../../support/memoize.ts'
import { appStartedAt, forThisProcess } from '../code/loaded.ts'
import { type FileState, ifReadable, isLinkSwappedAfter, latestChange, mayHaveChangedAfter, observe } from './state.ts'

/** Files and folders in one tree. Those nearest to its top count. */
export const MAX_TREE_SIZE = 5000
/** Up to this many files and folders are simply looked at for each check. */
const MAX_UNWATCHED = 16
/** How long a watcher's silence is trusted. Network mounts and the targets of links send it no events. */
const WATCH_MS = 1000

/** Hidden files, packages, editors' backups, media, logs and databases. */
const SKIPPED =
  /^\.|^node_modules$|~$|\.(?:png|jpe?g|gif|webp|avif|ico|woff2?|[ot]tf|mp[34]|webm|pdf|zip|gz|br|log|mdb|db|sqlite3?)(?:-\w+)?$/i

function namesIn(folder: string, extension: string): string[] {
  return readdirSync(folder, { withFileTypes: true })
    .filter((entry) => !SKIPPED.test(entry.name) && (!entry.isFile() || entry.name.endsWith(extension)))
    .map(({ name }) => name)
    .sort()
}

/** All the files under a folder, as one dependency. */
export class FileTree {
  hash = ''
  /** `hash` for a page that is valid in this process alone. */
  localHash = ''
  /** The hash for a render by an engine that may still hold copies from before a change. */
  loadedHash = ''
  /** When it was first seen like this, by `performance.now()`. */
  since = 0
  /** Whether it has more than `MAX_TREE_SIZE` entries. */
  isPartial = false
  readonly #folder: string
  readonly #extension: string
  /** What counts in each folder, for as long as the folder is unchanged. */
  readonly #namesIn = memoize((_state: FileState, folder: string) => namesIn(folder, this.#extension), new WeakMap())
  #entries = new Map<string, FileState>()
  #stopWatching: (() => void) | undefined

  constructor(folder: string, extension: string) {
    this.#folder = folder
    this.#extension = extension
  }

  matches(hash: string): boolean {
    return hash === this.hash || hash === this.localHash
  }

  mayHaveChangedAfter(time: number): boolean {
    const isLater = ({ stats }: FileState): boolean => !!stats && latestChange(stats) >= time
    return [...this.#entries.values()].some(isLater) || mayHaveChangedAfter(this.#folder, time)
  }

  /** Looks at the disk, unless watchers say that nothing has happened there. */
  refresh(): this {
    return this.#stopWatching ? this : this.scan()
  }

  /** Looks at the disk only if it never has. A page is stored only if a later `scan` agrees. */
  scanOnce(): this {
    return this.hash === '' ? this.scan() : this
  }

  scan(): this {
    if (!this.#stopWatching && this.#entries.size > MAX_UNWATCHED) outsideRequest(() => this.#watch())
    const previous = this.#entries
    const entries = this.#walk()
    this.#entries = entries
    const isSame = entries.size === previous.size && [...entries].every(([path, state]) => previous.get(path) === state)
    if (isSame) return this
    // There may be new folders, which have no watcher.
    this.#stopWatching?.()
    const files = [...entries].filter(([, { stats }]) => stats?.isFile())
    const names = files.map(([path, { hash }]) => `${path.slice(this.#folder.length).replaceAll(sep, '/')} ${hash}`)
    const hash = digest(names.sort().join('\n'))
    if (hash === this.hash) return this
    const start = appStartedAt()
    const hasChanged =
      this.hash !== '' ||
      files.some(([, { stats }]) => stats && latestChange(stats) >= start) ||
      isLinkSwappedAfter(this.#folder, start)
    this.hash = hash
    this.localHash = forThisProcess(hash)
    this.loadedHash = hasChanged ? this.localHash : hash
    this.since = performance.now()
    return this
  }

  #walk(): Map<string, FileState> {
    const entries = new Map<string, FileState>()
    const paths = [this.#folder]
    // Links can lead in a circle.
    const visited = new Set<string>()
    this.isPartial = false
    for (const path of paths) {
      // What cannot be read is no template, and must not keep the others from being cached.
      const state = ifReadable(() => observe(path, this.#entries.get(path)))
      if (!state) continue
      const { stats } = state
      if (stats?.isFile() && !path.endsWith(this.#extension)) continue
      entries.set(path, state)
      if (!stats?.isDirectory() || visited.has(`${stats.dev}:${stats.ino}`)) continue
      visited.add(`${stats.dev}:${stats.ino}`)
      for (const name of this.#namesIn(state, path)) {
        if (paths.length < MAX_TREE_SIZE) paths.push(path + sep + name)
        else this.isPartial = true
      }
    }
    return entries
  }

  /** Watchers end at their first event or after `WATCH_MS`, so an idle process has none and nothing need close them. */
  #watch(): void {
    const watchers: FSWatcher[] = []
    const stop = (): void => {
      for (const watcher of watchers.splice(0)) watcher.close()
      if (this.#stopWatching === stop) this.#stopWatching = undefined
    }
    const changed = (event: string, name: string | null): void => {
      if (!name || (!SKIPPED.test(name) && (event === 'rename' || name.endsWith(this.#extension)))) stop()
    }
    try {
      for (const [path, { stats }] of this.#entries) {
        if (stats?.isDirectory()) watchers.push(watch(path, { persistent: false }, changed).on('error', stop))
      }
      this.#stopWatching = stop
      setTimeout(stop, WATCH_MS).unref()
    } catch {
      // With no watchers to be had, every check looks at the disk.
      stop()
    }
  }
}

/** The path that stands for every file under `folder`, or for those with this extension. */
export function treePath(folder: string, extension = ''): string {
  return join(folder, '**', extension && `*${extension}`)
}

export function isTreePath(path: string): boolean {
  return path.includes('**') && TREE.test(path)
}

/** The tree at an absolute `treePath`, as it was last seen. */
export const treeAt = memoize(
  (path: string) => new FileTree(path.replace(TREE, ''), TREE.exec(path)?.[1] ?? ''),
  new LRUCache({ max: 1000 }),
)
