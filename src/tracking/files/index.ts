import { relative, resolve, sep } from 'node:path'
import { setImmediate } from 'node:timers'
import { LRUCache } from 'lru-cache'
import type { FileDependency } from '../../model/page.ts'
import type { Refusal } from '../../model/reasons.ts'
import { memoize } from '../../support/memoize.ts'
import { hashWithImports } from '../code/imports.ts'
import { type FileState, mayHaveChangedAfter, observe } from './state.ts'
import { type FileTree, isTreePath, treeAt, treePath } from './tree.ts'

const MAX_WATCHED = 50_000
const MAX_TREES = 100
const MAX_PATHS = 500

interface Check {
  turn: number
  checkedAt: number
}

interface Watched extends Check {
  absolute: string
  state: FileState
}

export interface FileSettings {
  root: string
  fileCheckInterval: number
  now: () => number
}

const relativeTo = (root: string, path: string): string =>
  relative(root, resolve(root, path)).replaceAll(sep, '/') || '.'

/** Describes the files that a render used, and later tells whether they are still the same. */
export class Files {
  readonly #settings: FileSettings
  readonly #watched = new LRUCache<string, Watched>({ maxSize: MAX_WATCHED, sizeCalculation: () => 1 })
  readonly #trees = new LRUCache<string, Check & { tree: FileTree }>({ max: MAX_TREES })
  /** Working a path out costs more than looking at its file. */
  readonly #relative = memoize(
    (path: string) => relativeTo(this.#settings.root, path),
    new LRUCache({ max: MAX_PATHS }),
  )
  readonly #loadedHash = memoize((path: string) => hashWithImports(resolve(this.#settings.root, path)), new Map())
  /** Folders with too much in them to follow. Each is measured again when its own entries change. */
  readonly #tooLarge = new WeakSet<FileState>()
  #turn = 0
  #turnIsEnding = false

  constructor(settings: FileSettings) {
    this.#settings = settings
  }

  /** `startedAt` is when the render began, by `performance.now()`. */
  describe(
    paths: Iterable<string | [path: string, loadedHash: string | undefined]>,
    startedAt: number,
  ): FileDependency[] | Refusal {
    const files = new Map<string, FileDependency>()
    const startTime = Date.now() - (performance.now() - startedAt)
    const isNew = (tree: FileTree): boolean => tree.since > startedAt && tree.mayHaveChangedAfter(startTime)
    for (const each of paths) {
      const [given, loadedHash] = typeof each === 'string' ? [each] : each
      const path = this.#relative(given)
      if (isTreePath(path)) {
        const tree = treeAt(resolve(this.#settings.root, path)).scan()
        if (isNew(tree) || !tree.matches(loadedHash ?? tree.hash)) return { reason: 'file-changed', note: path }
        files.set(path, { path, mtime: 0, size: 0, hash: loadedHash ?? tree.hash })
        continue
      }
      const { absolute, state } = this.#look(path)
      if (state.since > startedAt && mayHaveChangedAfter(absolute, startTime)) {
        return { reason: 'file-changed', note: path }
      }
      if (loadedHash !== undefined && loadedHash !== state.hash) return { reason: 'outdated-template', note: path }
      files.set(path, { path, mtime: state.stats?.mtimeMs ?? 0, size: state.stats?.size ?? 0, hash: state.hash })

      // A folder's own entry stays beside its tree, which leaves out media and hidden files.
      const tree = this.#treeIn(absolute, state)
      if (!tree) continue
      if (isNew(tree)) return { reason: 'file-changed', note: path }
      const inside = this.#relative(treePath(absolute))
      if (!files.has(inside)) files.set(inside, { path: inside, mtime: 0, size: 0, hash: tree.hash })
    }
    return [...files.values()]
  }

  describeCode(paths: Iterable<string>): FileDependency[] {
    return Array.from(paths, (given) => {
      const path = this.#relative(given)
      return { path, mtime: 0, size: 0, hash: this.#loadedHash(path), code: true }
    })
  }

  /** The first of these files that is no longer as recorded. */
  findChanged(files: readonly FileDependency[]): FileDependency | undefined {
    for (const file of files) {
      if (file.code ? this.#loadedHash(file.path) !== file.hash : this.#differsOnDisk(file)) return file
    }
    return undefined
  }

  /** Makes the next check look at the disk again, for callers that may have written to it in this very turn. */
  endTurn(): void {
    this.#turn++
  }

  /** What is in a folder, unless it is too large to follow. */
  #treeIn(absolute: string, state: FileState): FileTree | undefined {
    if (!state.stats?.isDirectory() || this.#tooLarge.has(state)) return undefined
    const tree = treeAt(treePath(absolute)).scan()
    if (!tree.isPartial) return tree
    this.#tooLarge.add(state)
    return undefined
  }

  #differsOnDisk({ path, hash, mtime }: FileDependency): boolean {
    if (isTreePath(path)) return !this.#tree(path).matches(hash)
    const { state } = this.#ifRecent(this.#watched.get(path)) ?? this.#look(path)
    return state.hash !== hash || (state.touched && state.stats?.mtimeMs !== mtime)
  }

  #tree(path: string): FileTree {
    const recent = this.#ifRecent(this.#trees.get(path))
    if (recent) return recent.tree
    const tree = treeAt(resolve(this.#settings.root, path)).refresh()
    this.#trees.set(path, { tree, turn: this.#turn, checkedAt: this.#settings.now() })
    this.#endTurnSoon()
    return tree
  }

  #ifRecent<Checked extends Check>(watched: Checked | undefined): Checked | undefined {
    if (!watched || watched.turn === this.#turn) return watched
    const { fileCheckInterval, now } = this.#settings
    const elapsed = now() - watched.checkedAt
    return elapsed >= 0 && elapsed < fileCheckInterval ? watched : undefined
  }

  #look(path: string): Watched {
    const previous = this.#watched.get(path)
    const absolute = previous?.absolute ?? resolve(this.#settings.root, path)
    const watched = {
      absolute,
      state: observe(absolute, previous?.state),
      turn: this.#turn,
      checkedAt: this.#settings.now(),
    }
    this.#watched.set(path, watched)
    this.#endTurnSoon()
    return watched
  }

  #endTurnSoon(): void {
    if (this.#turnIsEnding) return
    this.#turnIsEnding = true
    // Not unref'd: the loop could then sleep before running it, and wake for a request with this turn's answers.
    setImmediate(() => {
      this.#turnIsEnding = false
      this.endTurn()
    })
  }
}
