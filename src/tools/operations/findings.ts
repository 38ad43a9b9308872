import { LRUCache } from 'lru-cache'
import { withoutQueryValues } from '../../audit/hide.ts'
import { hideQueryValues } from '../../http/hide-query.ts'
import type { DriftEvent } from '../../model/audit.ts'
import { digest } from '../../support/bytes.ts'
import { shorten } from '../../support/text.ts'
import type { Finding } from './operations.ts'
import { asSent, hasHiddenValues, isExactly } from './urls.ts'

const MAX_FINDINGS = 20
const MAX_URL_LENGTH = 2000

export function meaningOf({ kind, input }: DriftEvent): string {
  if (kind === 'stale') return 'It shows something that has changed, and that it did not declare. It was dropped.'
  if (kind === 'volatile') return 'No two renders agree, as with a time stamp or a random number. It was kept.'
  const cause =
    input === undefined ? 'the request' : input === 'address' ? "the visitor's address" : `the header ${input}`
  return `It depends on ${cause}, which the cache did not see it read. It was dropped.`
}

const digestOf = (url: string): string => digest(asSent(url))

/** The audit's latest finding for each of a few URLs, whether it was sampled or asked for. */
export class Findings {
  /** A finding's own URL has no values, and many pages may share that, so `page` says which it was. */
  readonly #byUrl = new LRUCache<string, { finding: Finding; page: string }>({ max: MAX_FINDINGS })

  add(drift: DriftEvent, time: number): void {
    const url = shorten(hideQueryValues(drift.url), MAX_URL_LENGTH)
    const excerpt = withoutQueryValues(drift)
    const finding = { ...drift, url, excerpt, meaning: meaningOf(drift), at: new Date(time).toJSON() }
    this.#byUrl.set(url, { finding, page: digestOf(drift.url) })
  }

  /** The latest first. */
  list(): Finding[] {
    return Array.from(this.#byUrl.values(), ({ finding }) => finding)
  }

  /** A URL with hidden values stands for all that have its parameters. */
  get(url: string): Finding | undefined {
    if (hasHiddenValues(url)) return this.list().find((each) => isExactly(url)(each.url))
    const page = digestOf(url)
    return [...this.#byUrl.values()].find((each) => each.page === page)?.finding
  }
}
