import { withoutQueryValues } from '../audit/hide.ts'
import { hideQueryValues } from '../http/hide-query.ts'
import { NO_ACTION, type Reason, reasons } from '../model/reasons.ts'
import type { RouteVerdict, Verdict } from '../model/shadow.ts'
import type { CacheStats } from '../model/types.ts'
import { formatCount } from '../support/format.ts'
import type { Diagnosis } from './diagnose.ts'
import type { Suspect } from './suspects.ts'

/* Puts what shadow mode has seen into words for an operator. */

const MAX_REASONS = 3
/** The app or the visitor chose these, so there is nothing to cure. */
const CHOSEN = /^(shadow|disabled|method|excluded|opted-out|head|upgrade|bypass-header|probe|status|.*-vetoed)$/
/** The mildest first. Undefined stands for a difference that has not been explained yet. */
export const SEVERITY = ['volatile', undefined, 'stale', 'input']

export interface Finding {
  kind: Diagnosis['kind']
  inputs: string[]
  suspects: Suspect[]
  excerpt: string
  /** The lifetime that the page's route or headers declare, if they do. Its app may be content with an old page for that long. */
  declaredMs: number | undefined
}

export interface RouteTally {
  route: string
  differed: number
  url: string
  finding: Finding | undefined
}

/** The requests that reached the cache, the time that they took, and that of those which would have been hits. */
export interface Traffic {
  requests: number
  timeMs: number
  savedMs: number
}

const share = (part: number, whole: number): string => `${Math.round((100 * part) / whole) || 0}%`

function cureOfInput(input: string): string {
  if (input === 'cookie') return 'List the cookie that holds the choice in `cookies.vary`.'
  if (input !== 'address')
    return `Add \`Vary: ${input}\` to the response where that header is read, or return the choice from the \`suffix\` option.`
  return 'If the address decides who may see the page, mount that check before the cache. Otherwise return the choice, such as the country, from the `suffix` option.'
}

function wordsFor(finding: Finding | undefined): Pick<RouteVerdict, 'problem' | 'cures'> {
  if (!finding)
    return { problem: 'Some answers differed from the stored page. More visits are needed to tell why.', cures: [] }
  if (finding.kind === 'volatile') {
    return {
      problem:
        'A part of it differs on every render, such as a time stamp or a random choice. Visitors would all get the same one.',
      cures: [
        'That is usually harmless. If the part must be new each time, make it a hole, or list the path in `exclude`.',
      ],
    }
  }
  if (finding.kind === 'input') {
    const causes = finding.inputs.map((name) => (name === 'address' ? "the visitor's address" : `the header ${name}`))
    return {
      problem: `One visitor would have got another's page. It depends on ${causes.join(' or ')}, which the cache did not see it read.`,
      cures: finding.inputs.map(cureOfInput),
    }
  }
  const cures = finding.suspects.map(({ cure }) => cure)
  if (finding.declaredMs !== undefined) {
    const lifetime = formatCount(Math.round(finding.declaredMs / 1000), 'second')
    return {
      problem: `Visitors would have got an old page, for no longer than the ${lifetime} that it declares.`,
      cures,
    }
  }
  const otherwise = `${cures.length > 0 ? 'Otherwise it' : 'It'} may show the date, something kept in memory, or a write by another program. Give it a short \`ttl\` in the \`routes\` option, or a tag that you clear.`
  return {
    problem: 'Visitors would have got an old page, because something changed that the cache did not see.',
    cures: [...cures, otherwise],
  }
}

function conclusionOf(wouldHit: number, routes: readonly RouteTally[]): string {
  const declared = routes.filter(({ finding }) => finding?.kind === 'stale' && finding.declaredMs !== undefined).length
  const wrong = routes.filter(({ finding }) => finding && finding.kind !== 'volatile').length - declared
  const open = routes.filter(({ finding }) => !finding).length
  if (wrong > 0)
    return `It would have been wrong on ${formatCount(wrong, 'route')}. Cure that before you turn \`shadow\` off.`
  if (open > 0)
    return `Answers differed on ${formatCount(open, 'route')}, and it is too early to say whether that matters.`
  if (declared > 0)
    return `It would have served old pages on ${formatCount(declared, 'route')}, but only within their own lifetimes. Check that you intend that.`
  if (wouldHit === 0) return 'It has had no page to compare yet.'
  return 'It has found nothing wrong. It sees only the changes that happen while it runs, so edit some content and settings before you turn `shadow` off.'
}

/** `routes` has the worst first. */
export function verdictOf(
  { requests, wouldHit, timeMs, savedMs }: Traffic & { wouldHit: number },
  routes: readonly RouteTally[],
  counts: CacheStats['reasons'],
): Verdict {
  const saving =
    requests === 0
      ? 'No request has reached the cache yet.'
      : `The cache would have answered ${share(wouldHit, requests)} of ${formatCount(requests, 'request')}, and saved ${share(savedMs, timeMs)} of the time that the app spent on them.`
  return {
    summary: [saving, conclusionOf(wouldHit, routes)],
    routes: routes.map(({ route, differed, url, finding }) => ({
      route,
      differed,
      kind: finding?.kind,
      url: hideQueryValues(url),
      excerpt: withoutQueryValues({ url, excerpt: finding?.excerpt ?? '' }),
      ...wordsFor(finding),
    })),
    reasons: (Object.entries(counts) as [Reason, number][])
      .map(([reason, count]) => ({ reason, count, cause: reasons[reason][0], cure: reasons[reason][1] }))
      .filter(({ reason, cure }) => !CHOSEN.test(reason) && !cure.startsWith(NO_ACTION))
      .sort((a, b) => b.count - a.count)
      .slice(0, MAX_REASONS),
  }
}
