import type { ClientRequest } from 'node:http'

/* Node's own clients and undici, which is behind `fetch`, publish each call that they make on a diagnostics channel. */

/** As much of undici's request as is used here. */
export interface UndiciRequest {
  origin?: string | URL | undefined
  method: string
  path: string
}

export interface Outgoing {
  request: ClientRequest | UndiciRequest
}

/** These are published in the caller's async context. Newer versions of Node publish both of the last two for one call. */
export const CALL_CHANNELS = ['undici:request:create', 'http.client.request.created', 'http.client.request.start']

/** Undefined if it cannot be told. A call through a proxy has its whole URL for a path. */
export function originOfCall(request: Outgoing['request']): string | undefined {
  const own =
    'getHeader' in request ? `${request.protocol}//${request.getHeader('host') ?? ''}` : String(request.origin)
  return URL.parse(/^https?:/.test(request.path) ? request.path : own)?.origin
}
