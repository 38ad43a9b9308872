import type { IncomingHttpHeaders, OutgoingHttpHeaders, RequestListener } from 'node:http'
import { varyOf } from '../core/variants.ts'
import { joinTarget } from '../http/url.ts'
import { isInput, REWRITTEN } from '../model/key.ts'
import type { Page } from '../model/page.ts'
import type { Replay } from '../node/loopback.ts'
import { tenantHeaders } from '../options/defaults.ts'
import type { Settings } from '../options/settings.ts'
import { ADDRESS, LANGUAGE } from '../tracking/inputs/values.ts'
import { BROWSER_HEADERS } from '../warm/browsers.ts'
import type { Visited } from '../warm/popularity.ts'
import { differencesOf, type Sender } from './examine.ts'

const MAX_VISITORS = 3
/** How many of the site's visitors are looked at, to find some that would get a page. */
const MAX_TRIED = 50

const LOOPBACK = { remoteAddress: '127.0.0.1', remoteFamily: 'IPv4' }

/** Someone's request, changed to ask for this page in all that its key spells out. */
function requestFor({ identity, vary }: Page, listener: RequestListener, sender: Sender): Replay {
  const [direct = '', host, proto, forwarded] = identity.origin.split('\r')
  const cookies = Object.entries(identity.cookies ?? {}).map((cookie) => cookie.join('='))
  // A value that starts with a line break is a digest.
  const varied = Object.entries(vary).filter(
    ([field, value]) => !isInput(field) && field !== REWRITTEN && !value?.startsWith('\n'),
  )
  const headers = Object.entries({
    ...Object.fromEntries(Object.entries(sender.headers).filter(([name]) => !tenantHeaders.includes(name))),
    ...identity.tenant,
    ...Object.fromEntries(varied),
    host: direct.replace(/^https?:\/\//, ''),
    'x-forwarded-host': host || undefined,
    'x-forwarded-proto': proto || undefined,
    forwarded: forwarded || undefined,
    cookie: cookies.join('; ') || undefined,
  }).filter(([, value]) => value !== undefined && value !== null)
  const { encrypted: _, ...connection } = sender.connection
  return {
    listener,
    target: joinTarget(identity),
    headers: Object.fromEntries(headers) as OutgoingHttpHeaders,
    connection: direct.startsWith('https:') ? { ...connection, encrypted: true } : connection,
  }
}

/** As far as can be told without a render. */
function wouldGet(settings: Settings, { vary }: Page, { headers, target }: Replay): boolean {
  const fields = Object.keys(vary).filter((field) => ![REWRITTEN, LANGUAGE, ADDRESS].includes(field))
  const values = varyOf(settings, fields, { headers: headers as IncomingHttpHeaders, url: target })
  return fields.every((field) => values[field] === vary[field])
}

/**
 * A few different requests that would be served this page: its own if that is remembered, a plain browser's, and those
 * of the site's other visitors.
 */
export function visitorsOf(settings: Settings, page: Page, visited: Visited[], listener: RequestListener): Replay[] {
  const own = visited.find(({ named }) => named.key === page.key)?.replay
  const visitors = own ? [own] : []
  // Only the app can say which requests its callbacks give this page to.
  if (own && (page.identity.suffix ?? page.identity.customKey) !== undefined) return visitors
  const senders: Sender[] = [
    { headers: BROWSER_HEADERS, connection: own?.connection ?? LOOPBACK },
    ...visited.slice(0, MAX_TRIED).flatMap(({ replay }) => replay ?? []),
    { headers: {}, connection: own?.connection ?? LOOPBACK },
  ]
  for (const sender of senders) {
    const request = requestFor(page, own?.listener ?? listener, sender)
    const isNew = visitors.every((each) => differencesOf(each, request).length > 0)
    if (isNew && wouldGet(settings, page, request) && visitors.push(request) === MAX_VISITORS) break
  }
  return visitors
}
