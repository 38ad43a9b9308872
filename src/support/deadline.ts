import { clearTimeout, setImmediate, setTimeout } from 'node:timers'

export class TimeoutError extends Error {
  override name = 'TimeoutError'
}

/** Rejects if `work` has not settled in time. The work itself goes on, since a frozen server cannot be told to stop. */
export function withDeadline<Value>(work: Promise<Value>, milliseconds: number, what: string): Promise<Value> {
  return new Promise((resolve, reject) => {
    const expire = (): void => reject(new TimeoutError(`${what} took more than ${milliseconds} ms`))
    // Timers run before sockets are read. If this process was the slow one, let it first read the answer that is waiting.
    const timer = setTimeout(() => setImmediate(expire), milliseconds)
    work.then(
      (value) => {
        clearTimeout(timer)
        resolve(value)
      },
      (error) => {
        clearTimeout(timer)
        reject(error)
      },
    )
  })
}
