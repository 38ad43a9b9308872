import { hideQueryValues } from '../../http/hide-query.ts'
import type { Reason } from '../../model/reasons.ts'
import type { RefusalEvent } from '../../model/types.ts'
import { shorten } from '../../support/text.ts'
import type { Example } from './operations.ts'

const PER_REASON = 3
/** Long enough that nearly every example can still be looked up. */
const MAX_LENGTH = 2000

/** The latest few URLs that were refused for each reason. */
export class Examples {
  readonly #byReason = new Map<Reason, Example[]>()

  add({ reason, method, url: given }: RefusalEvent): void {
    const url = shorten(hideQueryValues(given), MAX_LENGTH)
    const known = this.#byReason.get(reason) ?? []
    if (known.some((each) => each.url === url && each.method === method)) return
    this.#byReason.set(reason, [{ method, url }, ...known.slice(0, PER_REASON - 1)])
  }

  list(): Partial<Record<Reason, Example[]>> {
    return Object.fromEntries(this.#byReason)
  }
}
