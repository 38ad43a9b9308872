import { setImmediate as nextTurn } from 'node:timers/promises'
import type { Core } from '../../core/core.ts'
import { type GivenUrl, joinTarget } from '../../http/url.ts'
import { describeReads } from '../../invalidation/describe.ts'
import type { BoundCause } from '../../model/bounds.ts'
import { hostsOf } from '../../model/key.ts'
import { knownSources } from '../../model/known-sources.ts'
import type { PageSummary } from '../../model/page.ts'
import { type Reason, reasons } from '../../model/reasons.ts'
import { sourceOf } from '../../model/source-tags.ts'
import type { PageEntry } from '../../model/types.ts'
import { type Scanned, scanKeys } from '../../pages/scan.ts'
import { filterInTurns } from '../../support/in-turns.ts'
import { endingBy } from './ending.ts'
import type { Observer } from './observer.ts'
import type { Ending, Explained, InspectedPage, Inspection } from './operations.ts'
import { rowOf, withoutVisitor } from './rows.ts'
import { isExactly, matcherOf, shownUrl, targetOf } from './urls.ts'

/** How many of a URL's pages are explained in full. */
export const MAX_EXPLAINED = 10

export const EXPIRY_CAUSES: Record<PageEntry['expiryCause'], string> = {
  route: "the route's `ttl`",
  header: 'a response header, such as `Cache-Control`',
  default: 'the `ttl` option',
  registered: 'an expiry that the render registered',
}

function describeBound(cause: BoundCause): string | undefined {
  if (cause === 'render') return 'an expiry that the render registered, as with `expireAt()`'
  if (cause === 'fragment') return 'the lifetime of a fragment in it'
  const { option, call } = cause
  if (option === undefined) return `the \`Cache-Control\` of the answer to ${call}`
  const source = knownSources.find(({ name }) => name === cause.source)
  return source && `\`${source.tracker}\`'s \`${option}\`, ${source.bounds[option]}${call ? ` (${call})` : ''}`
}

/** What set the end of a page's lifetime. */
function describeExpiry({ lifetime, tags }: PageSummary): string {
  const { bounds, cause, isCapped, staleAt } = lifetime
  const source = !bounds && isCapped ? tags.map(sourceOf).find(Boolean) : undefined
  const setBy = source ? { source: source.name, option: 'maxTtl' } : bounds?.find(({ at }) => at === staleAt)?.cause
  return (setBy && describeBound(setBy)) ?? EXPIRY_CAUSES[cause]
}

export function explainReason(reason: Reason): Explained {
  return { reason, cause: reasons[reason][0], cure: reasons[reason][1] }
}

function variantOf({ settings }: Core, { page, use, reason }: Scanned): InspectedPage {
  const age = Math.max(0, Math.floor((settings.now() - page.lifetime.cachedAt) / 1000))
  return { ...rowOf(page, use !== 'fresh'), age, ended: reason && explainReason(reason) }
}

function inFull(core: Core, scanned: Scanned, lastEnded: Ending | undefined): InspectedPage {
  const { page, use } = scanned
  const { route, renderTime, tags, narrowTags = tags } = page
  const facts = { route, renderTime, tables: describeReads(narrowTags), expiry: describeExpiry(page), lastEnded }
  const isServed = !core.settings.shadow && (use === 'fresh' || use === 'stale')
  return { ...variantOf(core, scanned), ...facts, isServed }
}

const freshFirst = (a: Scanned, b: Scanned): number => Number(b.use === 'fresh') - Number(a.use === 'fresh')

/** All that is known of a URL. `walked` is a walk of the store, which may be some seconds old. */
export async function inspect(
  core: Core,
  observer: Observer,
  given: GivenUrl,
  walked: readonly Scanned[],
): Promise<Omit<Inspection, 'url'>> {
  const isAtUrl = matcherOf(core.settings, given)
  const isOurs = (origin: string): boolean => {
    const hosts = hostsOf(origin)
    return !given.host || hosts.length === 0 || hosts.includes(given.host)
  }
  const isOnHost = ({ identity }: PageSummary): boolean => isOurs(identity.origin)
  const atUrl = await filterInTurns(walked, ({ page }) => isAtUrl(page.identity))
  const listed = await filterInTurns(atUrl, ({ page }) => isOnHost(page))
  // A path is listed with all its queries and spellings, but those are other pages.
  const target = targetOf(core.settings, given)
  const isTarget = isExactly(target)
  const isAsked = ({ identity }: PageSummary): boolean => isTarget(joinTarget(identity))
  const recent = observer.pages.pages().filter((page) => isAtUrl(page.identity) && isOnHost(page) && isAsked(page))
  const alike = listed.map(({ page }) => page).filter(({ identity }) => given.query !== '' || identity.query === '')
  const asked = alike.filter(isAsked)
  const latest = [...recent.slice(0, MAX_EXPLAINED), ...(asked.length > 0 ? asked : alike).slice(0, MAX_EXPLAINED)]
  const keys = [...new Set(latest.map(({ key }) => key))]
  const current = (await scanKeys(core, keys)).sort(freshFirst)

  const variants: InspectedPage[] = []
  for (const each of current) {
    observer.pages.found(each.page)
    const ending = each.use === 'fresh' ? undefined : await observer.pages.endingOf(each.page)
    variants.push(inFull(core, each, ending ?? (await observer.pages.endingBefore(each.page))))
    await nextTurn()
  }
  const rest = listed.filter(({ page }) => !keys.includes(page.key))
  const stored = current.filter((each) => isAsked(each.page))
  const [page] = stored.length === 0 && asked.length <= MAX_EXPLAINED ? recent : []
  const lastEnded = page && ((await observer.pages.endingOf(page)) ?? endingBy([{ kind: 'evicted' }]))
  const former = page && inFull(core, { page, use: 'none' }, lastEnded)
  const isElsewhere = ({ page, use }: Scanned): boolean => use === 'fresh' && isAsked(page) && !isOnHost(page)
  const elsewhere = stored.length > 0 ? [] : atUrl.slice(0, 100).filter(isElsewhere)
  // A request with an ignored parameter stores no page, but gets one that is stored.
  const isHit = stored.some((each) => each.use === 'fresh' && (each.page.status < 300 || each.page.status >= 400))
  const refusal = [joinTarget(given), target]
    .map((url) => observer.refusalOf(url))
    .find((each) => each && isOurs(each.origin) && !(isHit && each.reason === 'ignored-query'))
  return {
    target,
    isShadow: core.settings.shadow,
    variants: [...variants, ...rest.map((each) => variantOf(core, each))],
    lastRefusal: refusal && { ...explainReason(refusal.reason), note: refusal.note, url: shownUrl(refusal.url) },
    former: former && { ...former, ...withoutVisitor(former) },
    otherHosts: [...new Set(elsewhere.flatMap((each) => hostsOf(each.page.identity.origin)[0] ?? []))],
    finding: observer.findings.get(target),
  }
}
