import { knownSources } from '../model/known-sources.ts'
import { type Awaitable, allOf, withDeadline } from '../support/awaitable.ts'
import { plainMessage } from '../support/errors.ts'
import { shared } from '../support/shared.ts'
import type { SourceHost } from './host.ts'

/** One patched library, and the caches that track it. A library is patched once, however many of them there are. */
export class Instrumentation {
  /** The list is replaced, and never changed. */
  hosts: readonly SourceHost[] = []

  /** The longest that any of the caches lets its store take, in milliseconds. */
  get timeout(): number {
    return Math.max(1, ...this.hosts.map(({ core }) => core.store.timeout))
  }

  /** Limits the time for which a write's result is held. What it gives does not reject. */
  inTime(work: Awaitable<unknown>): Promise<void> | undefined {
    if (!(work instanceof Promise)) return undefined
    return withDeadline(work, this.timeout, 'recording a write').catch((error) => {
      this.holdLookups()
      this.report(error)
    })
  }

  /** Keeps this process from serving old pages, when the app learns of a write before the stores have recorded it. */
  holdLookups(): void {
    for (const { core } of this.hosts) core.store.holdStamps?.()
  }

  /** Invalidates, in each cache, `every` page that read the source, or those that may have read `any` of it. */
  discard(which: 'every' | 'any'): Awaitable<void> {
    return allOf(this.hosts.map(({ invalidations, tags }) => invalidations.discard(tags[which])))
  }

  report(cause: unknown): void {
    const tracked = knownSources.find(({ name }) => name === this.hosts[0]?.name)?.nouns.store
    const error = new Error(`pagekeep: ${tracked} tracking failed: ${plainMessage(cause)}`, { cause })
    for (const { core } of this.hosts) core.reporter.error(error)
  }
}

const patched = shared(
  'sources.patched',
  () => new WeakMap<object, { instrumentation: Instrumentation; undo(): void }>(),
)

/**
 * Has a library report to a host until that is closed. `target` is what is patched. The first host creates the
 * instrumentation and installs the patch, and the last one undoes it.
 */
export function instrument<Own extends Instrumentation>(
  host: SourceHost,
  target: object,
  create: () => Own,
  install: (instrumentation: Own) => () => void,
): Own {
  const instrumentation = (patched.get(target)?.instrumentation as Own | undefined) ?? create()
  if (!patched.has(target)) patched.set(target, { instrumentation, undo: install(instrumentation) })
  instrumentation.hosts = [...instrumentation.hosts, host]
  host.onClose(() => {
    instrumentation.hosts = instrumentation.hosts.filter((each) => each !== host)
    if (instrumentation.hosts.length > 0) return
    patched.get(target)?.undo()
    patched.delete(target)
  })
  return instrumentation
}
