import type { IncomingHttpHeaders } from 'node:http'
import { deltaOf, parseCacheControl } from './cache-control.ts'
import { tokens } from './headers.ts'

/** What a visitor asks of a stored page (RFC 9111 §5.2.1), in milliseconds. */
export interface Demands {
  noStore: boolean
  /** A page of this age or more will not do. */
  maxAge: number
  minFresh: number
}

export function demandsOf(headers: IncomingHttpHeaders): Demands | undefined {
  const header = headers['cache-control'] ?? (tokens(headers.pragma).includes('no-cache') ? 'no-cache' : undefined)
  const directives = parseCacheControl(header)
  const maxAge = directives.has('no-cache') ? 0 : deltaOf(directives.get('max-age'))
  const minFresh = deltaOf(directives.get('min-fresh'))
  const noStore = directives.has('no-store')
  if (!noStore && maxAge === undefined && minFresh === undefined) return undefined
  return { noStore, maxAge: maxAge ?? Number.POSITIVE_INFINITY, minFresh: minFresh ?? 0 }
}
