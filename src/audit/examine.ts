import { setTimeout as sleep } from 'node:timers/promises'
import type { Runtime } from '../core/runtime.ts'
import type { DriftEvent } from '../model/audit.ts'
import type { Page } from '../model/page.ts'
import type { Refusal } from '../model/reasons.ts'
import type { Replay } from '../node/loopback.ts'
import { ADDRESS_HEADERS } from '../tracking/inputs/values.ts'
import { type Content, contentOf, contentOfStatus, isSame, mayBeClock, TELLING_STATUS } from './content.ts'
import { excerptOf } from './excerpt.ts'
import { valuesOf } from './hide.ts'
import { hasStableParts, withVaryingPartsOf } from './stable.ts'

/** All that counts for a page which may have been rendered with credentials, since a replay has none. */
const GONE = /^(404|410)$/
/** The connection's address together with the headers in which proxies pass it on. */
const ADDRESS = 'address'
/** A page that varies is stale only if this many renders agree on a change, since a few may agree by chance. */
export const AGREEING_RENDERS = 8

/** A request, as far as it can make a page differ. */
export type Sender = Pick<Replay, 'headers' | 'connection'>

export interface Finding extends Omit<DriftEvent, 'url'> {
  stored: Content
  rendered: Content
}

/** Why a render cannot be compared: it would not be stored, or it is another of the URL's pages. */
export type Incomparable = Refusal | { reason: undefined }

interface Render {
  request: Replay
  content: Content
}

/** Renders one stored page again until it is clear whether and why it differs. It changes nothing. */
export class Examination {
  readonly #runtime: Runtime
  readonly #page: Page
  readonly #stored: Content

  constructor(runtime: Runtime, page: Page) {
    this.#runtime = runtime
    this.#page = page
    this.#stored = contentOf(page, runtime.settings.maxBodySize)
  }

  /** Each of `visitors` is tried until one differs. `baseline` is rendered only then. Undefined if none differs. */
  async run(visitors: readonly Replay[], baseline: Replay | undefined): Promise<Finding | Incomparable | undefined> {
    let incomparable: Incomparable | undefined
    let agreeing: Replay | undefined
    for (const request of visitors) {
      const content = await this.#render(request)
      if ('reason' in content) incomparable ??= content
      else if (isSame(content, this.#stored)) agreeing ??= request
      else return this.#explain({ request, content }, [...new Set([agreeing, baseline, ...visitors])])
    }
    return agreeing ? undefined : incomparable
  }

  async #explain(visitor: Render, others: (Replay | undefined)[]): Promise<Finding | Incomparable> {
    const requests = others.filter((each) => each !== undefined)
    const found = (kind: Finding['kind'], input?: string, shown = this.#stored): Finding => ({
      kind,
      input,
      excerpt: excerptOf(shown, visitor.content, valuesOf(requests, input)),
      stored: this.#stored,
      rendered: visitor.content,
    })
    const again = await this.#renderAgain(visitor)
    if ('reason' in again) return again
    if (!isSame(again, visitor.content)) {
      const renders = [visitor.content, again]
      // If another request still gets the stored text, the page has not changed.
      for (const request of [visitor.request, ...requests.filter((each) => each !== visitor.request)]) {
        if (!(await this.#hasChangedFor(request, request === visitor.request ? renders : []))) return found('volatile')
      }
      return found('stale', undefined, withVaryingPartsOf(this.#stored, renders))
    }

    for (const request of requests.filter((each) => differencesOf(each, visitor.request).length > 0)) {
      const content = await this.#render(request)
      if ('reason' in content || isSame(content, visitor.content)) continue
      const input = await this.#findInput({ request, content }, visitor.request)
      if (typeof input === 'object') return input
      return input === undefined ? found('volatile') : found('input', input, content)
    }
    return found('stale')
  }

  /** Whether a page that varies has also changed where it does not vary. It adds to `renders`. */
  async #hasChangedFor(request: Replay, renders: Content[]): Promise<boolean> {
    while (renders.length === 0 || !hasStableParts(this.#stored, renders)) {
      if (renders.length === AGREEING_RENDERS) return true
      const content = await this.#render(request)
      if ('reason' in content) return false
      renders.push(content)
    }
    return false
  }

  /** What looks like a clock is given time to move. */
  async #renderAgain({ request, content }: Render): Promise<Content | Incomparable> {
    const again = await this.#render(request)
    if ('reason' in again || !isSame(again, content) || !mayBeClock(content, this.#stored)) return again
    await sleep(1010 - (Date.now() % 1000))
    return this.#render(request)
  }

  /** Bisects the differences between two requests that render differently. Undefined if the answer does not repeat. */
  async #findInput(base: Render, visitor: Replay): Promise<string | Incomparable | undefined> {
    const differences = differencesOf(base.request, visitor)
    const isAsBase = async (count: number): Promise<boolean | Incomparable> => {
      const content = await this.#render(withSwapped(base.request, visitor, differences.slice(0, count)))
      return 'reason' in content ? content : isSame(content, base.content)
    }
    let [same, changed] = [0, differences.length]
    while (changed - same > 1) {
      const middle = (same + changed) >> 1
      const answer = await isAsBase(middle)
      if (typeof answer === 'object') return answer
      if (answer) same = middle
      else changed = middle
    }
    // A page that picks among a few texts at random can come this far by chance.
    for (const count of [same, changed, same, changed]) {
      const answer = await isAsBase(count)
      if (answer !== (count === same)) return typeof answer === 'object' ? answer : undefined
    }
    return differences[same]
  }

  async #render(request: Replay): Promise<Content | Incomparable> {
    const { background, settings } = this.#runtime
    const { baseKey, vary, audience } = this.#page
    const result = await background.dryRun(request)
    if ('reason' in result) {
      const telling = audience === 'anonymous' ? TELLING_STATUS : GONE
      const isTelling = result.reason === 'status' && telling.test(result.note ?? '')
      return isTelling ? contentOfStatus(Number(result.note)) : result
    }
    const isOther = Object.entries(result.vary).some(([field, value]) => field in vary && vary[field] !== value)
    return isOther || result.baseKey !== baseKey ? { reason: undefined } : contentOf(result, settings.maxBodySize)
  }
}

/** The headers in which two requests differ, and `'address'` if they come from different places. */
export function differencesOf(a: Sender, b: Sender): string[] {
  const names = Object.keys({ ...a.headers, ...b.headers })
    .filter((name) => String(a.headers[name]) !== String(b.headers[name]))
    .map((name) => (ADDRESS_HEADERS.includes(name) ? ADDRESS : name))
  if (a.connection.remoteAddress !== b.connection.remoteAddress) names.push(ADDRESS)
  return [...new Set(names)]
}

/** `base`, with these of its differences taken from `other`. */
function withSwapped(base: Replay, other: Replay, differences: readonly string[]): Replay {
  const swapsAddress = differences.includes(ADDRESS)
  const swapped = new Set([...differences, ...(swapsAddress ? ADDRESS_HEADERS : [])])
  const headers = Object.keys({ ...base.headers, ...other.headers })
    .map((name) => [name, (swapped.has(name) ? other : base).headers[name]])
    .filter(([, value]) => value !== undefined)
  return { ...base, headers: Object.fromEntries(headers), connection: (swapsAddress ? other : base).connection }
}
