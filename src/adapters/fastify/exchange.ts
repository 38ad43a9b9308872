import type { IncomingMessage, RequestListener, ServerResponse } from 'node:http'
import type { AnyFunction, Exchange } from '../../model/exchange.ts'
import { chosenLanguage, isSet, namesUser } from '../visitor.ts'
import type { Reply, Request } from './types.ts'

export class FastifyExchange implements Exchange {
  readonly place = 'mount'
  readonly ignoresScheme = true
  readonly req: IncomingMessage
  readonly res: ServerResponse
  readonly request: Request
  readonly url: string
  readonly #reply: Reply
  readonly #pattern: string | undefined

  constructor(request: Request, reply: Reply, pattern: string | undefined) {
    this.req = request.raw
    this.res = reply.raw
    this.request = request
    this.url = request.originalUrl
    this.#reply = reply
    this.#pattern = pattern
  }

  locals(): Record<string, unknown> {
    this.#reply.locals ??= {}
    return this.#reply.locals
  }

  hasUser(): boolean {
    return isSet(this.request.user) || namesUser(this.req)
  }

  parsedBody(): unknown {
    return this.request.body
  }

  tokenSlots(): [object, string][] {
    return [
      [this.#reply, 'generateCsrf'],
      [this.req, 'csrfToken'],
    ]
  }

  holders(): { request: object; state: object } {
    return { request: this.request, state: this.request }
  }

  routed(): { prefix: string; rest: string } {
    return { prefix: '', rest: this.req.url ?? this.url }
  }

  language(): string | undefined {
    return chosenLanguage(this.request, this.#reply.locals)
  }

  route(): string | undefined {
    return this.#pattern
  }

  handlers(): AnyFunction[] {
    return [this.request.routeOptions.handler]
  }

  app(): RequestListener {
    return this.request.server.routing
  }
}
