import type { ServerResponse } from 'node:http'
import type { Call } from '../http/protocol.ts'
import type { Awaitable } from '../support/awaitable.ts'
import { setMethod } from '../support/set-method.ts'
import { applyHead } from './tap.ts'

/** Puts another head on the response, and gives the body to send in place of the app's. */
export type Substitute = () => Buffer | undefined

const OUTPUTS = ['writeHead', 'write', 'end', 'flushHeaders'] as const
type Output = (typeof OUTPUTS)[number]

/**
 * Asks `decide` what to do when the app begins its response, by then with status and headers on `res`. While the answer
 * is awaited nothing reaches the client. `decide` must not reject.
 */
export function gate(res: ServerResponse, decide: () => Awaitable<Substitute | undefined>): void {
  const outputs = res as unknown as Record<Output, Call>
  const originals = Object.fromEntries(OUTPUTS.map((name) => [name, outputs[name]])) as Record<Output, Call>
  const held: [Output, unknown[]][] = []
  let state: 'unasked' | 'holding' | 'open' | 'replaced' = 'unasked'

  const discard = (args: unknown[]): void => {
    const callback = args.at(-1)
    if (typeof callback === 'function') process.nextTick(callback)
  }

  const settle = (substitute: Substitute | undefined): void => {
    Reflect.deleteProperty(res, 'headersSent')
    state = substitute ? 'replaced' : 'open'
    if (substitute) {
      const body = substitute()
      // Straight to the head, past the hooks of middleware below: they belong to the response that is being dropped.
      originals.writeHead.call(res, res.statusCode)
      // Not `end(body)`, which on HTTP/2 would come back through our `write`.
      if (body) originals.write.call(res, body)
      originals.end.call(res)
    }
    for (const [name, args] of held) substitute ? discard(args) : originals[name].apply(res, args)
    if (held.some(([name]) => name === 'write') && !res.writableEnded && !res.writableNeedDrain) res.emit('drain')
  }

  const ask = (): void => {
    const answer = decide()
    if (!(answer instanceof Promise)) {
      settle(answer)
      return
    }
    state = 'holding'
    // To the app and its error handlers the response has begun.
    Object.defineProperty(res, 'headersSent', { configurable: true, value: true })
    // A held call that throws would have thrown in the app, which can no longer catch it.
    answer.then(settle).catch((error) => res.destroy(error))
  }

  for (const name of OUTPUTS) {
    setMethod(outputs, name, (...args) => {
      const isFirst = state === 'unasked'
      if (isFirst && name === 'writeHead') applyHead(res, args)
      if (isFirst) ask()
      const rest = isFirst && name === 'writeHead' ? [res.statusCode] : args
      if (state === 'open') return originals[name].apply(res, rest)
      if (state === 'replaced') discard(args)
      else if (name !== 'writeHead' || !held.some(([each]) => each === 'writeHead')) held.push([name, rest])
      return name === 'write' ? state === 'replaced' : res
    })
  }
}
