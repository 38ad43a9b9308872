import type { IncomingHttpHeaders } from 'node:http'
import { readingPackage } from './call-site.ts'
import { NamedReads } from './named-reads.ts'
import type { Notes, Undo } from './notes.ts'
import { withoutWatching } from './paused.ts'
import { ADDRESS_HEADERS, negotiated } from './values.ts'
import { watchObject } from './watch-object.ts'

/** Those that the cache answers itself, that are in the key already, or that differ for each request or visitor. */
const NOT_INPUTS: ReadonlySet<string> = new Set([
  ...`range accept-encoding cache-control pragma content-length content-encoding transfer-encoding connection
  keep-alive upgrade te expect cookie host x-forwarded-host x-forwarded-proto baggage sentry-trace`.split(/\s+/),
  ...ADDRESS_HEADERS,
])
const CONDITION_OR_ID =
  /^(if-.*|(x-)?((request|correlation|trace|transaction|span)-?id|amzn-trace-id|cloud-trace-context|b3(-.*)?|trace(parent|state)|request-(start|context)|datadog-.*)|cf-ray)$/
/** A name that a request can have, and not one with which libraries ask any object what it is. */
const HEADER_NAME = /^(?!(then|length|inspect|constructor|__proto__)$)[a-z\d!#%&'*+.^_`|~-]+$/

/** These read a few headers to log them or to answer them, which changes no page. */
const MIDDLEWARE_HEADERS = /^(origin|referr?er|user-agent|access-control-request-.*)$/
const MIDDLEWARE = /^(cors|@koa\/cors|@fastify\/cors|morgan|koa-morgan|koa-logger|pino-http|express-winston)$/

const isNeverInput = (name: string): boolean =>
  NOT_INPUTS.has(name) || !HEADER_NAME.test(name) || CONDITION_OR_ID.test(name)

/**
 * A loop over the app's own list of names looks like a copy, if a visitor sends just those. So a copy is believed only if
 * it takes in a header that no page has a use for. Browsers and proxies all send one.
 */
const isTransport = (name: string): boolean =>
  /^(connection|accept-encoding|:method|via|x-forwarded-(for|proto))$/.test(name)

export function noteHeader(notes: Notes, name: string, isLikelyCopy: boolean): Undo | undefined {
  const { credentialHeaders, bypass } = notes.settings
  const input = `header:${name}`
  if (isNeverInput(name) || !notes.isNew(input)) return undefined
  // A request with credentials gets a shared page only where the app has said that they change nothing.
  if (credentialHeaders.has(name) || name === bypass?.header.toLowerCase()) return undefined
  if (!isLikelyCopy && MIDDLEWARE_HEADERS.test(name) && MIDDLEWARE.test(readingPackage())) return undefined
  return notes.add(input, name)
}

export function watchHeaders(notes: Notes, headers: IncomingHttpHeaders, onCookie: () => void): void {
  const note = (name: string, isLikelyCopy = false): Undo | undefined => {
    if (name === 'cookie') onCookie()
    return noteHeader(notes, name, isLikelyCopy)
  }
  watchObject(headers, (names) =>
    names.some(isTransport) ? new NamedReads(headers, names, note) : { read: (name) => note(name) },
  )
}

const TYPES = new Map(
  Object.entries({
    html: 'text/html',
    json: 'application/json',
    xml: 'application/xml',
    text: 'text/plain',
    txt: 'text/plain',
    csv: 'text/csv',
  }),
)

/** Wraps `accepts` or `acceptsLanguages`. The page varies on the answer if we would give the same one, and else on the header. */
export function watchAccepts(
  notes: Notes,
  headers: IncomingHttpHeaders,
  header: 'accept' | 'accept-language',
  accepts: unknown,
): unknown {
  if (typeof accepts !== 'function') return accepts
  return function (this: unknown, ...args: unknown[]): unknown {
    const answer = withoutWatching(() => accepts.apply(this, args))
    const given = args.flat().map(String)
    const offers =
      header === 'accept' ? given.map((type) => (type.includes('/') ? type : (TYPES.get(type) ?? ''))) : given
    const sent = withoutWatching(() => headers[header])
    const isPlain = offers.length > 0 && offers.every((offer) => /^[\w*.+/-]+$/.test(offer))
    const isSame = isPlain && answer === (given[offers.indexOf(negotiated(header, offers, sent) ?? '')] ?? false)
    notes.add(isSame ? `${header}:${offers}` : `header:${header}`, header)
    return answer
  }
}
