import { type Content, isSame } from '../audit/content.ts'
import { AGREEING_RENDERS, type Sender } from '../audit/examine.ts'
import type { Stamp } from '../model/ledger.ts'
import { type Diagnosis, diagnose, differs, type Visit } from './diagnose.ts'

/** How many of the requests that got the stored page are kept, to compare others with. */
const MAX_AGREEING = 4
const OVERHEAD_BYTES = 500

function weigh({ sender }: Visit): number {
  return Object.entries(sender.headers).reduce(
    (total, [name, value]) => total + name.length + String(value).length + 50,
    OVERHEAD_BYTES,
  )
}

/** The latest answers that the app has given in place of one stored page. */
export class History {
  /** Tells the page from others under its key. */
  readonly pageId: string
  /** Where the ledger stood when an answer last agreed with the page. */
  agreedAt: Stamp
  /** What has been reported of it. */
  kind: Diagnosis['kind'] | undefined
  /** The origins that its differing renders last called. */
  origins: Iterable<string> = []
  /** How many answers have differed since it was last judged, and where the ledger stood before the first of them. */
  unjudged: { count: number; since: Stamp } | undefined
  isBeingJudged = false
  #visits: Visit[] = []
  #isFinal = false
  /** When the visits that have been judged had all ended. */
  #judgedUntil = 0

  constructor(pageId: string, stamp: Stamp) {
    this.pageId = pageId
    this.agreedAt = stamp
  }

  get bytes(): number {
    const bodies = [...new Set(this.#visits.map(({ content }) => content?.body))].map((body) => body?.length ?? 0)
    return [...bodies, ...this.#visits.map(weigh)].reduce((total, each) => total + each, OVERHEAD_BYTES)
  }

  get senders(): Sender[] {
    return this.#visits.map(({ sender }) => sender)
  }

  /** Notes an answer to a request that arrived at `stamp`, with its content if it differed. True if the visit is kept. */
  add(content: Content | undefined, stamp: Stamp, describe: () => Omit<Visit, 'content'>): boolean {
    const differing = this.#visits.filter(differs)
    const agreeing = this.#visits.length - differing.length
    if (!content) this.agreedAt = stamp
    // An answer that agrees can explain earlier ones that did not.
    if (content || differing.length > 1) {
      const { count = 0, since = stamp } = this.unjudged ?? {}
      this.unjudged = { count: content ? count + 1 : count, since: since.revision < stamp.revision ? since : stamp }
    }
    const isWanted = content ? differing.length < AGREEING_RENDERS : agreeing < MAX_AGREEING || differing.length > 0
    if (this.#isFinal || !isWanted) return false
    // The first is the request that the page was rendered for.
    const oldest =
      !content && agreeing === MAX_AGREEING && this.#visits.findIndex((visit, at) => at > 0 && !differs(visit))
    if (oldest) this.#visits.splice(oldest, 1)
    const same = content && differing.find((each) => isSame(each.content, content))?.content
    this.#visits.push({ ...describe(), content: same ?? content })
    return true
  }

  /** Drops the unjudged differences that had ended by `until`, since something that the cache saw may have caused them. */
  excuse(until: number): void {
    this.#visits = this.#visits.filter(
      (visit) => !differs(visit) || visit.endedAt <= this.#judgedUntil || visit.endedAt > until,
    )
  }

  /** What the answers that had ended by `until` show, if they show anything yet. */
  judge(stored: Content, until: number): Diagnosis | undefined {
    const visits = this.#visits.filter(({ endedAt }) => endedAt <= until)
    const diagnosis = diagnose(stored, visits, this.kind === 'volatile')
    const differing = visits.filter(differs)
    this.#judgedUntil = until
    if (diagnosis?.isFinal) this.close()
    else if (diagnosis?.kind !== 'stale' && differing.length === AGREEING_RENDERS) {
      // This makes room. The first of the latest equal answers stays, since it shows for how long they have been equal.
      const kept = differing.find(({ content }) => content === differing.at(-1)?.content)
      this.#visits = this.#visits.filter((visit) => visit === kept || !differs(visit))
    }
    return diagnosis
  }

  /** Lets go of its visits, and keeps no more. */
  close(): void {
    this.#isFinal = true
    this.#visits = []
  }
}
