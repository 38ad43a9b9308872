import { randomUUID } from 'node:crypto'
import type { StoreDriver } from '../../model/store.ts'
import { ignore, retryLater } from '../../support/awaitable.ts'
import type { GuardedDriver } from './guarded-driver.ts'

const FIRST_RETRY_MS = 50
const LAST_RETRY_MS = 400

/**
 * Takes a lock, and gives its release, or undefined if another process has it. A release that fails is tried again until
 * the lock has expired, since other processes would wait that long for a render that is over.
 */
export async function takeLock(
  guarded: GuardedDriver,
  driver: StoreDriver,
  name: string,
  ttlMs: number,
): Promise<(() => void) | undefined> {
  const owner = randomUUID()
  const unlock = (): Promise<void> => guarded.track(guarded.use(async () => driver.unlock?.(name, owner)))

  function release(expiresAt: number): void {
    const retry = async (): Promise<unknown> => !guarded.isClosed && performance.now() < expiresAt && unlock()
    unlock().catch(() => retryLater(retry, FIRST_RETRY_MS, LAST_RETRY_MS))
  }

  let answer: Promise<boolean> | undefined
  try {
    const isTaken = await guarded.use(async () => {
      answer = driver.lock?.(name, owner, ttlMs)
      return answer
    })
    const expiresAt = performance.now() + ttlMs
    return isTaken ? () => release(expiresAt) : undefined
  } catch (error) {
    // The store may grant it late, or may have granted it and lost the answer.
    if (answer)
      Promise.resolve(answer)
        .catch(ignore)
        .then((isTaken) => isTaken !== false && release(performance.now() + ttlMs))
    throw error
  }
}
