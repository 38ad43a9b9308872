import type { IncomingMessage, RequestListener, ServerResponse } from 'node:http'
import type { MountPoint } from './page.ts'

export type AnyFunction = (...args: never[]) => unknown

export interface Holders {
  request: object
  state: object
  /** What `request` will inherit from, if its framework has yet to see it. */
  prototype?: object | undefined
}

/** One request and its response, as a framework adapter presents them to the core. */
export interface Exchange {
  readonly place: MountPoint
  readonly req: IncomingMessage
  readonly res: ServerResponse
  /** The framework's own request, which callbacks receive. */
  readonly request: object
  /** Path and query as the visitor sent them, whatever a router has done since. */
  readonly url: string
  /** Set if the framework pays no heed to HTTP/2's `:scheme`. */
  readonly ignoresScheme?: boolean
  /** The view locals. */
  locals(): Record<string, unknown>
  /** Whether authentication middleware has named a user. */
  hasUser(): boolean
  parsedBody?(): unknown
  /** The properties through which CSRF middleware hands out tokens. */
  tokenSlots(): [holder: object, name: string][]
  /** Where the framework keeps `query` and `accepts`, and where middleware puts `cookies` and `session`. */
  holders(): Holders
  /** The URL that the routes below will see, with the prefix that routers above have taken off it. */
  routed(): { prefix: string; rest: string }
  /** The pattern of the route that has matched so far, such as `/posts/:id`. */
  route(): string | undefined
  /** The language that middleware above the cache has chosen, where the framework has a place for it. */
  language?(): string | undefined
  /** The functions that may have rendered the response. */
  handlers(): AnyFunction[]
  /** The app, for a background render when the request did not come through a server. */
  app?(): RequestListener | undefined
}
