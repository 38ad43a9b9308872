import { existsSync } from 'node:fs'
import { join, resolve, sep } from 'node:path'
import { digest } from '../../support/bytes.ts'
import { shared } from '../../support/shared.ts'
import { loadedHash } from '../code/loaded.ts'
import { Context, currentContext } from '../context.ts'
import type { Dependencies } from '../dependencies.ts'
import { ifReadable, observe } from './state.ts'
import { treeAt, treePath } from './tree.ts'

/** The context of the render that has these view locals. They know it even where a callback library has lost it. */
export function viewContext(locals: unknown): Context {
  const { pageCache } = Object(locals) as { pageCache?: unknown }
  return pageCache instanceof Context ? pageCache.active : currentContext()
}

/** The files of which a tracked engine has rendered a copy. */
const copied = shared('copiedTemplates', () => new Set<string>())

export function hasCopy(file: string): boolean {
  return copied.has(file)
}

export function hasCopiesUnder(folder: string): boolean {
  for (const file of copied) if (file.startsWith(folder + sep)) return true
  return false
}

/** The hash of what could not be read. The cache reads it again before it stores the page, and reports the error then. */
export const UNREADABLE = 'unreadable'

/** A template file as an engine read it. The engine may go on rendering from it long after the file has changed. */
export class Copy {
  readonly #path: string
  #text: string | Buffer
  #hash: string | undefined

  private constructor(path: string, text: string | Buffer) {
    this.#path = path
    this.#text = text
  }

  /** Templates from a string or a database have no file, whatever they are called. */
  static of(file: unknown, text: string | Buffer): Copy | undefined {
    return typeof file === 'string' && file !== '' && existsSync(file) ? new Copy(resolve(file), text) : undefined
  }

  useIn(context: Context): void {
    copied.add(this.#path)
    context.dependencies.addFile(this.#path, ifReadable(() => this.#identify()) ?? UNREADABLE)
  }

  #identify(): string {
    if (this.#hash) return this.#hash
    const { hash } = observe(this.#path, undefined)
    // Text that differs is either old or was transformed on its way in, and only the file's age can tell which.
    if (hash !== digest(this.#text) && hash !== digest(`\uFEFF${this.#text}`)) return loadedHash(this.#path)
    this.#text = ''
    this.#hash = hash
    return hash
  }
}

export interface ViewFolders {
  folders: readonly string[]
  /** The views' extension, with its dot. */
  extension: string
  /** Whether the engine may keep what it compiles. */
  isKept: boolean
  /** Whether the engine reports the files that it uses, which is known only once it has begun to render. */
  isTracked(): boolean
}

/** A project's own folder holds logs, uploads and stores too, so there only files like the view count. */
function isProject(folder: string): boolean {
  return (process.cwd() + sep).startsWith(folder + sep) || existsSync(join(folder, 'package.json'))
}

/**
 * Stands in for an engine that does not say which files it reads: a render depends on all that is in its folders, and
 * so does each fragment that the view makes. Call this before the render, and what it returns afterwards.
 */
export function dependOnViews(dependencies: Dependencies, views: ViewFolders): () => void {
  const addTo = (target: Dependencies): void => {
    if (views.isTracked()) return
    for (const folder of views.folders.map((given) => resolve(given))) {
      const path = treePath(folder, isProject(folder) ? views.extension : '')
      const keptHash = (): string => treeAt(path).scanOnce().loadedHash
      target.addFile(path, views.isKept ? (ifReadable(keptHash) ?? UNREADABLE) : undefined)
    }
  }
  dependencies.forEachPart(addTo)
  return () => addTo(dependencies)
}
