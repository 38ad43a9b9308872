import type { IncomingMessage } from 'node:http'
import type { RecentRefusals } from '../diagnostics/recent-refusals.ts'
import { readCacheStatus } from '../model/decision.ts'
import { type Refusal, reasons } from '../model/reasons.ts'
import type { WarmedUrl } from '../model/warm.ts'
import { furtherVariants } from './browsers.ts'
import type { Site } from './site.ts'

/** In shadow mode, what would have been a hit counts. */
function isHit({ headers }: IncomingMessage): boolean {
  const decision = readCacheStatus(headers['cache-status'])
  return decision
    ? !decision.forward || decision.collapsed === true || decision.reason === 'shadow'
    : headers.age !== undefined
}

function refused({ reason, note }: Refusal): Omit<WarmedUrl, 'url'> {
  const outcome = reason.endsWith('-error') ? 'failed' : 'uncacheable'
  return { outcome, reason, message: `${reasons[reason][0]}${note ? ` (${note})` : ''}` }
}

async function readOutcome(
  site: Site,
  target: string,
  response: IncomingMessage,
  refusals: RecentRefusals | undefined,
): Promise<Omit<WarmedUrl, 'url'>> {
  // With no Cache-Status, only the cache can tell what would have been a hit.
  const wouldHit = (): boolean => refusals?.get(target)?.reason === 'shadow'
  if (isHit(response) || (wouldHit() && !response.headers['cache-status'])) return { outcome: 'cached' }
  const { headers, statusCode = 0 } = response
  const decision = readCacheStatus(headers['cache-status'])
  // A head that left before its body was complete could only say what the cache meant to do.
  const isInDoubt = !decision || (decision.stored && headers['content-length'] === undefined)
  const isStored = isInDoubt ? isHit((await site.request(target, { method: 'HEAD' })).response) : decision.stored
  if (isStored || (isInDoubt && wouldHit())) return { outcome: 'stored' }
  if (statusCode >= 400) return { outcome: 'failed', message: `The app answered ${statusCode}.` }
  // The event has more to say, but it may be about another visitor's request.
  const [stated, heard] = [isInDoubt ? undefined : decision.reason, refusals?.get(target)]
  const refusal = stated && stated !== heard?.reason ? { reason: stated } : heard
  if (refusal) return refused(refusal)
  const message = decision
    ? 'The response was streamed, and then not stored. The `skip` event says why.'
    : `The response did not pass through the cache. Something mounted above the cache answers it, such as static files${refusals ? '' : ', unless `cacheStatus` is off'}.`
  return { outcome: 'uncacheable', message }
}

/** Requests one page, and says what the cache did with it. */
export async function warmPage(site: Site, url: string, refusals: RecentRefusals | undefined): Promise<WarmedUrl> {
  const { response, target } = await site.request(url)
  const outcome = await readOutcome(site, target, response, refusals)
  const { statusCode: status = 0 } = response
  if (outcome.outcome === 'stored' || outcome.outcome === 'cached') {
    if (status >= 400)
      outcome.message = `The app answered ${status}, so what is stored is an error page. Check the URL.`
    for (const headers of furtherVariants(response.headers.vary, site.headers)) await site.request(target, { headers })
  }
  return { url, status, ...outcome, ...(target !== url && { redirectedTo: target }) }
}
