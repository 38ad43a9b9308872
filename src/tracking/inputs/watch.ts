import type { IncomingHttpHeaders } from 'node:http'
import type { Exchange } from '../../model/exchange.ts'
import type { Context } from '../context.ts'
import { Dependencies } from '../dependencies.ts'
import type { Inputs, RenderState } from '../render-state.ts'
import { type InputServices, Notes } from './notes.ts'
import { whileWatching } from './paused.ts'
import { watchAccepts, watchHeaders } from './watch-headers.ts'
import { watchCookies, watchQuery } from './watch-ignored.ts'
import { watchGetter, watchProperty } from './watch-property.ts'
import { SessionWatch } from './watch-session.ts'

export type { InputServices }

/** Starts watching a request, unless that is turned off. If it has begun, what middleware has undone is put back. */
export function watchInputs(services: InputServices, { render }: Context): Inputs | undefined {
  if (!services.settings.inputs) return undefined
  if (render.exchange) render.inputs ??= new InputWatch(new Notes(services, render), render.exchange)
  render.inputs?.watchHolders()
  return render.inputs
}

/** For an adapter whose framework reads the request by calls, which it has to note itself. */
export function notesOf({ inputs }: RenderState): Notes | undefined {
  return (inputs as InputWatch | undefined)?.notes
}

/** Puts a watch on each part of a request, and says which page the reads are for. */
class InputWatch implements Inputs {
  readonly notes: Notes
  readonly #exchange: Exchange
  readonly #headers: IncomingHttpHeaders
  readonly #session: SessionWatch
  #request: object | undefined

  constructor(notes: Notes, exchange: Exchange) {
    this.notes = notes
    this.#exchange = exchange
    this.#headers = exchange.req.headers
    this.#session = new SessionWatch(notes, exchange)
    watchHeaders(notes, this.#headers, () => {
      this.#session.isCookieRead = true
    })
  }

  watchHolders(): void {
    const { request, state, prototype = request } = this.#exchange.holders()
    this.#session.watch(state)
    if (request === this.#request) return
    this.#request = request
    const [notes, headers] = [this.notes, this.#headers]
    watchGetter(request, prototype, 'query', (query) => watchQuery(notes, query))
    watchProperty(request, 'accepts', (accepts) => watchAccepts(notes, headers, 'accept', accepts))
    watchProperty(request, 'acceptsLanguages', (accepts) => watchAccepts(notes, headers, 'accept-language', accepts))
    for (const name of ['cookies', 'signedCookies'])
      watchProperty(state, name, (cookies) => watchCookies(notes, cookies))
  }

  begin(page: Dependencies): void {
    this.notes.page = page
  }

  end(): void {
    this.#session.end()
    this.notes.page = undefined
  }

  replacing<Result>(page: Dependencies, replace: () => Result): Result {
    const own = new Dependencies()
    this.notes.page = own
    try {
      return whileWatching(replace)
    } finally {
      this.notes.page = undefined
      for (const input of own.inputs) page.inputs.delete(input)
    }
  }
}
