import type { ServerResponse } from 'node:http'
import { outsideRequest } from '../../support/awaitable.ts'
import { plainMessage } from '../../support/errors.ts'
import type { JobLine, Watching } from '../operations/operations.ts'
import { Refused, type Reply } from './http.ts'

/** Long work that runs once at a time, for as long as its request stays open, and streams its progress as lines of JSON. */
export class Job<Progress, Result> {
  readonly #name: string
  #isRunning = false

  /** `name` starts a sentence, as 'A warm-up' does. */
  constructor(name: string) {
    this.#name = name
  }

  start(res: ServerResponse, work: (watching: Watching<Progress>) => Promise<Result>): Reply {
    if (this.#isRunning) throw new Refused(409, `${this.#name} is running already.`)
    const leaving = new AbortController()
    res.once('close', () => leaving.abort())
    const body = async (write: (text: string) => void): Promise<void> => {
      const send = (line: JobLine<Progress, Result>): void => write(`${JSON.stringify(line)}\n`)
      this.#isRunning = true
      try {
        const onProgress = (progress: Progress): void => send({ progress })
        send({ result: await outsideRequest(() => work({ onProgress, signal: leaving.signal })) })
      } catch (error) {
        send({ error: plainMessage(error) })
      } finally {
        this.#isRunning = false
      }
    }
    return { type: 'application/x-ndjson', body }
  }
}
