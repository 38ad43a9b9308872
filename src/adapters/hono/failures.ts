import { shared } from '../../support/shared.ts'
import { storage } from '../../tracking/storage.ts'

/*
 * Hono's `stream()` and its JSX renderer catch an error, print it, and end the body as if it were whole. The printing is
 * the only sign of the failure, so `console.error` is wrapped. `console.trace` goes through it too.
 */

const wrappers = shared('consoleWrappers', () => new WeakSet<object>())

const NOTES_CALLS: ProxyHandler<Console['error']> = {
  apply(print, self, args): unknown {
    const render = storage.getStore()?.render
    if (render) render.hasPrintedError = true
    return Reflect.apply(print, self, args)
  },
}

/** To call before each render, since a logger may have replaced the method. */
export function watchPrintedErrors(): void {
  if (wrappers.has(console.error)) return
  const wrapper = new Proxy(console.error, NOTES_CALLS)
  wrappers.add(wrapper)
  Reflect.set(console, 'error', wrapper)
}
