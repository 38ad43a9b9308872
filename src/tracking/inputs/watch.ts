import type { Exchange } from '../../model/exchange.ts'
import type { Context } from '../context.ts'
import { Dependencies } from '../dependencies.ts'
import type { Inputs, RenderState } from '../render-state.ts'
import { type InputServices, Notes } from './notes.ts'
import { whileWatching } from './paused.ts'
import { watchAccepts } from './watch-headers.ts'
import { PartsWatch } from './watch-parts.ts'
import { watchProperty } from './watch-property.ts'
import { SessionWatch } from './watch-session.ts'

export type { InputServices }

/** Starts watching a request, unless that is turned off. If it has begun, what middleware has undone is put back. */
export function watchInputs(services: InputServices, { render, dependencies }: Context): Inputs | undefined {
  if (!services.settings.inputs) return undefined
  if (render.exchange) render.inputs ??= new InputWatch(new Notes(services, render), render.exchange)
  render.inputs?.watchHolders()
  ;(render.inputs as InputWatch | undefined)?.parts.noteFrozen(dependencies)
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
  readonly parts: PartsWatch
  readonly #session: SessionWatch
  #request: object | undefined

  constructor(notes: Notes, exchange: Exchange) {
    this.notes = notes
    this.#exchange = exchange
    this.#session = new SessionWatch(notes, exchange)
    this.parts = new PartsWatch(notes, exchange.req, () => {
      this.#session.isCookieRead = true
    })
  }

  watchHolders(): void {
    const holders = this.#exchange.holders()
    const { request, state } = holders
    this.#session.watch(state)
    this.parts.check()
    if (request === this.#request) return
    this.#request = request
    this.parts.watchHolders(holders)
    this.parts.watchLocals(this.#exchange.locals())
    // The headers as they arrived: if the app negotiates on others, the answers differ and the header itself counts.
    const [notes, { headers }] = [this.notes, this.#exchange.req]
    watchProperty(request, 'accepts', (accepts) => watchAccepts(notes, headers, 'accept', accepts))
    watchProperty(request, 'acceptsLanguages', (accepts) => watchAccepts(notes, headers, 'accept-language', accepts))
  }

  begin(page: Dependencies): void {
    this.notes.page = page
  }

  end(): void {
    this.#session.end()
    if (this.notes.page) this.parts.end(this.notes.page)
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
