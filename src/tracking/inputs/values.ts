import type { IncomingHttpHeaders } from 'node:http'
import { LRUCache } from 'lru-cache'
import Negotiator from 'negotiator'
import { splitCookies } from '../../http/cookies.ts'
import { joined } from '../../http/headers.ts'
import { paramName } from '../../http/url.ts'
import type { Exchange } from '../../model/exchange.ts'
import { splitInput } from '../../model/key.ts'
import type { Settings } from '../../options/settings.ts'
import { digest } from '../../support/bytes.ts'
import { memoize } from '../../support/memoize.ts'
import { isIgnored } from './notes.ts'
import { mayHaveInSession } from './session.ts'

/*
 * An input is named `kind:name`, and a page varies on it as on a header. Its value is worked out from the request as it
 * arrives, without the framework, and kept only as a digest. A released process takes it for a header that no request
 * has, whose value is null. No value here is, so it finds no such page.
 *
 *   header:user-agent        cookie:consent      query:utm_source      session:user
 *   cookie:*                 all of `cookies.ignore`, where it cannot be seen which of them was read
 *   query:*                  all ignored parameters, likewise
 *   accept-language:en,de    accept:text/html,application/json         the answer to those offers
 *   above:content-language   as set above the cache                    above:address, above:x-device   found by the audit
 */

/** As much of a request as its inputs' values come from. */
export interface InputSource {
  headers: IncomingHttpHeaders
  url?: string | undefined
  /** The Content-Language that was set above the cache. */
  language?: string | undefined
  exchange?: Exchange | undefined
}

export const ABSENT = ''
export const ANY_COOKIE = 'cookie:*'
export const ANY_PARAM = 'query:*'
export const LANGUAGE = 'above:content-language'
export const ADDRESS = 'above:address'

export function negotiated(kind: string, offers: string[], header: string | undefined): string | undefined {
  const negotiator = new Negotiator({ headers: { [kind]: header } })
  if (kind === 'accept-language') return negotiator.language(offers)
  return header ? negotiator.mediaType(offers) : offers[0]
}

function textOf(
  kind: string,
  name: string,
  { headers, url = '', language, exchange }: InputSource,
): string | undefined {
  const header = (name: string): string | undefined =>
    Object.hasOwn(headers, name) && headers[name] !== undefined ? joined(headers[name]) : undefined
  if (kind === 'header') return header(name)
  if (kind === 'cookie') return some(splitCookies(headers.cookie ?? '').filter(([each]) => each === name))
  if (kind === 'query') return some(paramsIn(url).filter((param) => paramName(param).split('[', 1)[0] === name))
  if (kind !== 'above') return header(kind)
  if (name === 'content-language') return language
  if (name !== 'address') return header(name)
  return [exchange?.req.socket?.remoteAddress, ...ADDRESS_HEADERS.map(header)].join('\n')
}

/** Tracking cookies are left out, or each visitor would have a page of their own. */
export function isInAnyCookie(settings: Settings, name: string): boolean {
  return (
    settings.isIgnoredCookie(name) &&
    !(settings.isTrackingCookie(name) || settings.isTokenCookie(name) || isIgnored(settings, `cookie:${name}`, name))
  )
}

function ignoredCookies(settings: Settings, { headers }: InputSource): string | undefined {
  return some(splitCookies(headers.cookie ?? '').filter(([name]) => isInAnyCookie(settings, name)))
}

function ignoredParams(settings: Settings, { url = '' }: InputSource): string | undefined {
  const counts = (name: string): boolean => settings.isIgnoredParam(name) && !isIgnored(settings, `query:${name}`, name)
  return some(paramsIn(url).filter((param) => counts(paramName(param))))
}

export const ADDRESS_HEADERS = `x-forwarded-for forwarded x-real-ip x-client-ip cf-connecting-ip true-client-ip
  fastly-client-ip fly-client-ip x-cluster-client-ip x-envoy-external-address cloudfront-viewer-address`.split(/\s+/)

function some(found: unknown[]): string | undefined {
  return found.length > 0 ? JSON.stringify(found) : undefined
}

export function paramsIn(url: string): string[] {
  const mark = url.indexOf('?')
  return mark < 0 ? [] : url.slice(mark + 1).split('&')
}

const MAX_REMEMBERED = 200

/** Works out one input's value for each request. */
export type ReadInput = (settings: Settings, source: InputSource) => string

function compile(input: string): ReadInput {
  const [kind, name] = splitInput(input)
  if (kind === 'session') return (settings, source) => (mayHaveInSession(settings, source, name) ? 'present' : ABSENT)
  const isNegotiated = kind.startsWith('accept')
  const allIgnored = input === ANY_COOKIE ? ignoredCookies : input === ANY_PARAM ? ignoredParams : undefined
  // A digest costs a good part of a hit, and few spellings are in wide use.
  const known = new Map<string | undefined, string>()
  return (settings, source) => {
    const text = allIgnored ? allIgnored(settings, source) : textOf(kind, name, source)
    let value = known.get(text)
    if (value !== undefined) return value
    const answer = isNegotiated ? negotiated(kind, name.split(','), text) : text
    value = answer === undefined ? ABSENT : digest(answer).slice(0, 22)
    if (known.size >= MAX_REMEMBERED) known.clear()
    if ((text?.length ?? 0) < 300) known.set(text, value)
    return value
  }
}

export const readerOf = memoize(compile, new LRUCache({ max: 200 }))
