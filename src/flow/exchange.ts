import type { IncomingMessage, RequestListener, ServerResponse } from 'node:http'
import type { AnyFunction } from '../code/inspect.ts'
import type { Place } from '../page/page.ts'

/** One request and its response, as a framework adapter presents them to the flow. */
export interface Exchange {
  readonly place: Place
  readonly req: IncomingMessage
  readonly res: ServerResponse
  /** The framework's own request, which callbacks receive. */
  readonly request: object
  /** Path and query as the visitor sent them, whatever a router has done since. */
  readonly url: string
  /** The view locals. */
  locals(): Record<string, unknown>
  /** Whether authentication middleware has named a user. */
  hasUser(): boolean
  parsedBody(): unknown
  /** The properties through which CSRF middleware hands out tokens. */
  tokenSlots(): [holder: object, name: string][]
  /** The functions that may have rendered the response. */
  handlers(): AnyFunction[]
  /** The app, for a background render when the request did not come through a server. */
  app(): RequestListener | undefined
}
