import { existsSync } from 'node:fs'
import { resolve } from 'node:path'
import { loadedHash } from '../code/loaded.ts'
import { observe } from '../page/file-state.ts'
import { digest } from '../support/digest.ts'
import { Registrations } from './context.ts'
import { currentContext } from './current.ts'

/** The context of the render that has these view locals. They know it even where a callback library has lost it. */
export function viewContext(locals: unknown): Registrations {
  const { pageCache } = Object(locals) as { pageCache?: unknown }
  return pageCache instanceof Registrations ? pageCache.active : currentContext()
}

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

  useIn(context: Registrations): void {
    try {
      context.dependOnLoaded(this.#path, this.#identify())
    } catch {
      // The cache reads the file again before it stores the page, and reports what is wrong with it then.
      context.dependOnLoaded(this.#path, 'unreadable')
    }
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
