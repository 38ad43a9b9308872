import { describeWrite } from '../../invalidation/describe.ts'
import type { Plan } from '../../invalidation/plan.ts'
import { collectionTagOf, sourceOf } from '../../model/source-tags.ts'
import type { WriteCount } from './operations.ts'

const MAX_KINDS = 200
/** A longer list would be no use as advice. */
const MAX_IGNORE_LENGTH = 1000
const LISTED = 10

/** The shortest list for `ignore` that would stop a write. A collection stands for its fields. */
function ignoreFor({ written = [] }: Plan): string[] {
  const names = written.filter((name) => !name.includes('.') || !written.includes(name.split('.', 1)[0] ?? ''))
  return names.join().length > MAX_IGNORE_LENGTH ? [] : names.sort()
}

/** How many pages each kind of write has ended. Writes are of one kind if they set the same fields. */
export class WriteCounts {
  readonly #kinds = new Map<string, WriteCount>()

  add(plan: Plan, pages: number): void {
    const tags = plan.event.tags.filter(sourceOf)
    const tracker = sourceOf(tags[0] ?? '')?.tracker
    if (!tracker) return
    const [write, ignore] = [describeWrite(tags.map(collectionTagOf)), ignoreFor(plan)]
    const id = [tracker, write, ...ignore].join()
    const kind = this.#kinds.get(id) ?? { write, tracker, ignore, writes: 0, pages: 0 }
    if (kind.writes++ === 0 && this.#kinds.size >= MAX_KINDS) this.#dropLeast()
    kind.pages += pages
    this.#kinds.set(id, kind)
  }

  /** Those that ended most pages. */
  list(): WriteCount[] {
    return [...this.#kinds.values()].sort((a, b) => b.pages - a.pages).slice(0, LISTED)
  }

  #dropLeast(): void {
    const [id] = [...this.#kinds].reduce((least, each) => (each[1].pages < least[1].pages ? each : least))
    this.#kinds.delete(id)
  }
}
