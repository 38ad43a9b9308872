import { type ServerResponse, STATUS_CODES } from 'node:http'
import { parseCacheControl } from '../../http/cache-control.ts'
import {
  type HeaderValue,
  type HeaderValues,
  hopByHop,
  joined,
  mergeVary,
  readHeaders,
  tokens,
} from '../../http/headers.ts'
import type { MountPoint, StoredHeader } from '../../model/page.ts'
import { statusMessageOf } from '../../node/protocol.ts'

/** A response's head at the cache's place in the middleware chain. */
export interface Head {
  status: number
  statusMessage: string | undefined
  headers: HeaderValues
  /** What was set below the cache. The rest is live on every request, and is not stored. */
  own: StoredHeader[]
  removed: string[]
  /** The Vary that was declared below the cache. */
  ownVary: string[]
}

/** Tells the headers set below the cache from those set above it. */
export class HeadCapture {
  readonly #res: ServerResponse
  readonly #above: HeaderValues
  /** Set again below the cache, perhaps to the very value that this one request had from above. */
  readonly setBelow = new Set<string>()
  readonly #vary: HeaderValue | undefined

  /** With `isReadOnly` the response is left as it is. An app that then adds to Vary is taken to have set all of it. */
  constructor(res: ServerResponse, isReadOnly: boolean) {
    this.#res = res
    this.#above = readHeaders(res)
    if (isReadOnly) return
    // Set aside, or an app that also varies on Origin could not be told from the CORS middleware above that does.
    this.#vary = this.#above.vary
    if (this.#vary === undefined) return
    res.removeHeader('vary')
    delete this.#above.vary
  }

  capture(): Head {
    const res = this.#res
    const headers = readHeaders(res)
    const own: StoredHeader[] = []
    for (const name of (res as { getRawHeaderNames?: () => string[] }).getRawHeaderNames?.() ?? res.getHeaderNames()) {
      const lowerName = name.toLowerCase()
      const value = headers[lowerName] ?? ''
      const header = difference(name, this.#above[lowerName], value)
      if (header || this.setBelow.has(lowerName)) own.push(header ?? [name, value])
    }
    const message = statusMessageOf(res)
    this.release()
    return {
      status: res.statusCode,
      statusMessage: message && message !== STATUS_CODES[res.statusCode] ? message : undefined,
      headers,
      own,
      removed: Object.keys(this.#above).filter((name) => headers[name] === undefined),
      ownVary: this.#above.vary === undefined || this.setBelow.has('vary') ? tokens(headers.vary) : [],
    }
  }

  /** Leaves only the headers that were set above the cache. */
  reset(): void {
    const res = this.#res
    for (const name of res.getHeaderNames()) if (!(name in this.#above)) res.removeHeader(name)
    for (const [name, value] of Object.entries(this.#above))
      if (res.getHeader(name) !== value) res.setHeader(name, value)
    if (this.#vary !== undefined) res.setHeader('Vary', this.#vary)
  }

  /** Puts back what was set aside. */
  release(): void {
    if (this.#vary === undefined || this.#res.headersSent) return
    this.#res.setHeader('Vary', mergeVary(this.#vary, joined(this.#res.getHeader('vary'))))
  }
}

function difference(name: string, before: HeaderValue | undefined, after: HeaderValue): StoredHeader | undefined {
  if (before === undefined) return [name, after]
  if (before === after) return undefined
  const [old, current] = [[before].flat(), [after].flat()]
  if (current.length >= old.length && old.every((line, at) => line === current[at])) {
    return current.length === old.length ? undefined : [name, current.slice(old.length), true]
  }
  // `res.links` and the like extend a list within one line.
  const prefix = `${joined(before)}, `
  if (typeof after === 'string' && after.startsWith(prefix)) return [name, after.slice(prefix.length), true]
  return [name, after]
}

/** These are worked out afresh for each hit, or must never be repeated. */
const NOT_STORED: ReadonlySet<string> = new Set(['age', 'content-length', 'set-cookie', ...hopByHop])

/** These describe one request. Below the cache, they are known only by name. A page that is `put` came from no request. */
const PER_REQUEST =
  /^(x-)?((request|correlation|trace|transaction|span)-?id|rate-?limit(-.*)?|response-time|runtime|amzn-trace-id|cloud-trace-context|b3(-.*)?|trace(parent|state|response)|server-timing|request-context)$/

/** RFC 9111 §3.1, with the fields that `Connection` and `no-cache="…"` name. */
export function storableHeaders(own: StoredHeader[], headers: HeaderValues, place?: MountPoint): StoredHeader[] {
  const noCache = parseCacheControl(headers['cache-control']).get('no-cache')
  const named = [...tokens(headers.connection), ...tokens(noCache === true ? undefined : noCache)]
  const isDropped = (name: string): boolean =>
    NOT_STORED.has(name) || named.includes(name) || (place !== undefined && PER_REQUEST.test(name))
  return own.filter(([name]) => !isDropped(name.toLowerCase()))
}
