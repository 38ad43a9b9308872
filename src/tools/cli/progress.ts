import { SingleBar } from 'cli-progress'
import type { Watching } from '../operations/operations.ts'

/** Shows a bar while the work runs, if the error output is a terminal. Ctrl-C aborts the work's signal. */
export async function withProgress<Result>(
  expected: number,
  work: (watching: Watching<{ done: number; total: number }>) => Promise<Result>,
): Promise<Result> {
  const bar = new SingleBar({ stream: process.stderr, format: '{bar} {value}/{total}', clearOnComplete: true })
  const interrupted = new AbortController()
  process.once('SIGINT', () => interrupted.abort())
  bar.start(expected, 0)
  try {
    return await work({
      signal: interrupted.signal,
      onProgress({ done, total }) {
        bar.setTotal(total)
        bar.update(done)
      },
    })
  } finally {
    bar.stop()
  }
}
