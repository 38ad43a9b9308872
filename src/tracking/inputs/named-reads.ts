import { type Trace, trace } from '../../support/stack.ts'
import { positionsOf } from './call-site.ts'
import type { Undo } from './notes.ts'
import type { ReadListener } from './watch-object.ts'

const DEPTH = 6

/** `isLikelyCopy` says that the read will probably be taken back, and so is not worth a closer look. */
type Note = (name: string, isLikelyCopy: boolean) => Undo | undefined

/**
 * Tells reads by name from a copy of the whole object, as a logger makes. A copy reads every name in order, all from one
 * place in the code. Each read is noted as it comes, and taken back when it turns out to have been part of a copy.
 */
export class NamedReads implements ReadListener {
  readonly #object: object
  readonly #names: readonly string[]
  readonly #note: Note
  /** Where a copy would read next. */
  #next = 0
  #undo: Undo[] = []
  #isSerialising = false
  #first: Trace | undefined

  constructor(object: object, names: readonly string[], note: Note) {
    this.#object = object
    this.#names = names
    this.#note = note
  }

  read(name: string, isPresent: boolean): void {
    if (!isPresent || name !== this.#names[this.#skipDeleted(this.#next)]) this.#restart(name === 'toJSON')
    const at = this.#skipDeleted(this.#next)
    const isInOrder = isPresent && name === this.#names[at]
    const undo = name === 'toJSON' ? undefined : this.#note(name, isInOrder && (this.#isSerialising || at > 1))
    if (!isInOrder) return
    if (undo) this.#undo.push(undo)
    this.#next = this.#skipDeleted(at + 1)
    const isLast = this.#next === this.#names.length

    // A visitor can send just the names that the app reads, in that order. Only where the reads come from tells then.
    const isTraced = !this.#isSerialising && (isLast ? this.#first && this.#undo.length > 0 : !this.#first)
    const here = isTraced ? trace(DEPTH, this.read) : undefined
    if (!isLast) this.#first ??= here
    else {
      if (this.#isSerialising || this.#beganAt(here)) for (const each of this.#undo) each()
      this.#restart(false)
    }
  }

  #beganAt(here: Trace | undefined): boolean {
    const positions = here ? positionsOf(here) : ''
    return positions !== '' && this.#first !== undefined && positions === positionsOf(this.#first)
  }

  #restart(isSerialising: boolean): void {
    this.#next = 0
    if (this.#undo.length > 0) this.#undo = []
    this.#isSerialising = isSerialising
    this.#first = undefined
  }

  #skipDeleted(from: number): number {
    let at = from
    while (at < this.#names.length && !Object.hasOwn(this.#object, this.#names[at] as string)) at++
    return at
  }
}
