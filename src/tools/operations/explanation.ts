import { joinTarget, parseGivenUrl } from '../../http/url.ts'
import { collectionOr, describeReads } from '../../invalidation/describe.ts'
import { type KnownSource, knownSources } from '../../model/known-sources.ts'
import { NO_ACTION } from '../../model/reasons.ts'
import { sourceOf } from '../../model/source-tags.ts'
import { formatBytes, formatDuration } from '../../support/format.ts'
import { listed, shorten } from '../../support/text.ts'
import { EXPIRY_CAUSES, MAX_EXPLAINED } from './inspect.ts'
import type { Ending, InspectedPage, Inspection } from './operations.ts'
import { appTagsOf, firstOf, variantOf } from './rows.ts'
import { isExactly, shownUrl } from './urls.ts'

const MAX_ITEMS = 20
const NO_DEPENDENCIES = `no ${collectionOr('tag', 'file')} that the cache knows of`
const OLD_CONTENT =
  'If it shows old content, then something changed that is not listed here, another program changed it, or a browser or CDN has an older copy.'
const SHADOW = "Shadow mode is on, so every visitor gets the app's own answer, and nobody gets a stored page."
const NOT_SEEN =
  'No request for it has reached the cache in this process lately. Either it has not been requested yet, or something mounted above the cache answers it, such as static files or a redirect. Warming it tells which.'

/** `prose` is ours, and has code between backticks. `names` and `diff` are the app's, and are shown as they are. */
export interface Fact {
  label: string
  kind: 'prose' | 'names' | 'diff'
  values: string[]
}

/** An inspection in words, of bounded size and with no visitor's values. The page and the command both show this. */
export interface Explanation {
  url: string
  /** In shadow mode a fresh page is only `stored`. */
  state: 'cached' | 'stored' | 'stale' | 'not cached'
  /** One list for each page, one for a refusal and one for the audit. */
  groups: Fact[][]
  notes: string[]
}

const prose = (label: string, text: string | false | undefined): Fact[] =>
  text ? [{ label, kind: 'prose', values: [text] }] : []

const names = (label: string, items: readonly string[]): Fact[] =>
  items.length > 0 ? [{ label, kind: 'names', values: firstOf(items, MAX_ITEMS) }] : []

/** What a page read of one source, under that source's word for its collections, such as `Tables`. */
function readsOf(source: KnownSource, tags: readonly string[]): Fact[] {
  const label = `${source.nouns.collection.replace(/^./, (first) => first.toUpperCase())}s`
  return names(label, describeReads(tags.filter((tag) => sourceOf(tag) === source)))
}

/** Such as `in 5 min` or `3 s ago`. */
function relative(time: string, now: number): string {
  const ahead = Date.parse(time) - now
  if (Math.abs(ahead) < 1000) return 'just now'
  return ahead > 0 ? `in ${formatDuration(ahead)}` : `${formatDuration(-ahead)} ago`
}

function factsOf(page: InspectedPage, isStored: boolean, showsUrl: boolean): Fact[] {
  // The app's clock, which need not be ours.
  const now = Date.parse(page.cachedAt) + 1000 * page.age
  const when = ({ cause, at }: Ending): string => (at ? `${cause} (${relative(at, now)})` : cause)
  const { ended, lastEnded, expiresAt, renderTime, route } = page
  const state = ended ? `${ended.cause}${page.isServed ? ' It is served while it is rendered again.' : ''}` : undefined
  const stored = [
    page.age > 0 ? `${formatDuration(1000 * page.age)} ago` : 'just now',
    `${page.status} to ${page.method}`,
    formatBytes(page.bytes),
    renderTime !== undefined && `rendered in ${formatDuration(renderTime)}`,
  ]
  const expiry = page.expiry ?? EXPIRY_CAUSES[page.expiryCause]
  const dependencies = [
    ...knownSources.flatMap((source) => readsOf(source, page.tags)),
    ...names('Tags', appTagsOf(page.tags)),
    ...names('Files', page.files),
    // An app on an earlier version sends none.
    ...names('Inputs', page.inputs ?? []),
  ]
  return [
    ...names('Page', showsUrl ? [`${shorten(page.host ?? '', 40)}${shownUrl(page.url)}`] : []),
    ...names('Variant', variantOf(page)),
    ...prose('State', state),
    ...prose('What to do', ended && !ended.cure.startsWith(NO_ACTION) && ended.cure),
    ...prose('What last invalidated it', lastEnded && when(lastEnded)),
    ...(dependencies.length > 0 ? dependencies : prose('Made from', NO_DEPENDENCIES)),
    ...prose('Expires', isStored && `${expiresAt === 'never' ? 'never' : relative(expiresAt, now)}, set by ${expiry}`),
    ...prose(isStored ? 'Stored' : 'Was stored', stored.filter(Boolean).join(', ')),
    ...names('Route', route === undefined ? [] : [route]),
  ]
}

function refusalOf({ lastRefusal }: Inspection, url: string): Fact[] {
  if (!lastRefusal) return []
  const { reason, note, cause, cure, url: refused = url } = lastRefusal
  return [
    ...names('Not stored', [`${reason}${note ? ` (${note})` : ''}`]),
    ...names('Request', url.endsWith(refused) ? [] : [refused]),
    ...prose('Why', cause),
    ...prose('What to do', cure),
  ]
}

function findingOf({ finding }: Inspection): Fact[] {
  if (!finding) return []
  const diff: Fact = { label: 'Difference', kind: 'diff', values: finding.excerpt.split('\n') }
  return [...prose('Last audit finding', finding.meaning), diff]
}

/** With `isFromApp` false, the store was read directly. */
export function explanationOf(inspection: Inspection, isFromApp: boolean): Explanation {
  const { former, lastRefusal, isShadow, otherHosts = [] } = inspection
  const url = shownUrl(inspection.url.trim())
  // An app on an earlier version sends no target.
  const target = inspection.target ?? joinTarget(parseGivenUrl(inspection.url, 'inspect'))
  const isTarget = isExactly(target)
  const variants = inspection.variants.filter((page) => isTarget(page.url))
  const others = inspection.variants.filter((page) => !isTarget(page.url))
  const alike = others.filter((page) => target.includes('?') || !page.url.includes('?'))
  const spellings = [...new Set(alike.filter(({ ended }) => !ended).map((page) => shownUrl(page.url)))]
  const withQueries = others.length - alike.length
  const isFresh = variants.some(({ ended }) => !ended)
  const otherwise = variants.some(({ isServed }) => isServed) ? 'stale' : 'not cached'
  const state = isFresh ? (isShadow ? 'stored' : 'cached') : otherwise
  const pages = variants
    .slice(0, MAX_EXPLAINED)
    .map((page) => factsOf(page, true, variants.length > 1 || !url.endsWith(shownUrl(page.url))))
  const refusal = refusalOf(inspection, url)
  const groups = [...(isFresh ? [...pages, refusal] : [refusal, ...pages]), former ? factsOf(former, false, false) : []]
  const hasEnded = variants.length > 0 || former !== undefined
  const notes = [
    variants.length > MAX_EXPLAINED &&
      `${(variants.length - MAX_EXPLAINED).toLocaleString('en')} more pages of this URL are not shown.`,
    isShadow ? SHADOW : isFresh && OLD_CONTENT,
    isFresh &&
      lastRefusal &&
      `Some requests for it ${isShadow ? 'could not use' : 'do not get'} the stored page, for the reason above.`,
    !isFresh &&
      spellings.length > 0 &&
      `Another spelling is stored: ${listed(spellings)}. Each spelling has a page of its own.`,
    withQueries > 0 &&
      `Its path is also stored with a query (${withQueries.toLocaleString('en')} in all). Add the query to see such a page.`,
    otherHosts.length > 0 &&
      `It is ${isShadow ? 'stored' : 'cached'} for ${listed(otherHosts.map((host) => shorten(host, 100)))}. Each host has pages of its own.`,
    !isFresh && !lastRefusal && hasEnded && 'The next request renders it again.',
    !lastRefusal &&
      !hasEnded &&
      (isFromApp
        ? NOT_SEEN
        : "The store keeps no reasons. Ask the app with --admin, or read the page's Cache-Status header."),
  ]
  return {
    url,
    state,
    groups: [...groups, findingOf(inspection)].filter((facts) => facts.length > 0),
    notes: notes.filter((note) => typeof note === 'string'),
  }
}
