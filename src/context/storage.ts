import { AsyncLocalStorage } from 'node:async_hooks'
import { setTimeout } from 'node:timers'
import { outsideRequest } from '../support/outside.ts'

const IDLE_AFTER = 200

/** The innermost context: a request's, or that of a fragment or hole within it. */
export const storage = new AsyncLocalStorage<object>()

let users = 0
let idleTimer: NodeJS.Timeout | undefined

/**
 * Keeps the storage working until `releaseStorage`. Before Node 24, AsyncLocalStorage slows every callback in the
 * process, hits included, so it is switched off while nothing needs it.
 */
export function holdStorage(): void {
  users++
}

export function releaseStorage(): void {
  if (--users > 0) return
  idleTimer ??= outsideRequest(() => setTimeout(() => users === 0 && storage.disable(), IDLE_AFTER).unref())
  idleTimer.refresh()
}

export async function runScoped<Result>(context: object, action: () => Result): Promise<Awaited<Result>> {
  holdStorage()
  try {
    return await storage.run(context, action)
  } finally {
    releaseStorage()
  }
}
