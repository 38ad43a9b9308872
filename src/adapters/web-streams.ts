import { setImmediate } from 'node:timers/promises'

/** Past this, even a body that never waits is sent as a stream. */
const MAX_CHUNKS = 16

/** A Response hides whether it was given text or a stream. So the body is taken whole if it is all there at once. */
export async function readAhead(body: ReadableStream<Uint8Array>): Promise<Buffer | ReadableStream<Uint8Array>> {
  const reader = body.getReader()
  const chunks: Uint8Array[] = []
  const later = setImmediate(undefined)
  let next: ReturnType<typeof reader.read> | undefined = reader.read()
  while (chunks.length < MAX_CHUNKS) {
    // A failure is for whoever reads the stream.
    const result = await Promise.race([next.catch(() => undefined), later])
    if (result?.done) {
      reader.releaseLock()
      return Buffer.concat(chunks)
    }
    if (!(result?.value instanceof Uint8Array)) break
    chunks.push(result.value)
    next = reader.read()
  }
  next.catch(() => undefined)
  return new ReadableStream(
    {
      async pull(controller): Promise<void> {
        if (chunks.length > 0) return controller.enqueue(chunks.shift() as Uint8Array)
        const { done, value } = await (next ?? reader.read())
        next = undefined
        if (done) controller.close()
        else controller.enqueue(value)
      },
      cancel: (reason) => reader.cancel(reason),
    },
    { highWaterMark: 0 },
  )
}

/** A Response makes a byte stream of text or a buffer, and Hono's streaming helpers make none. */
export function isByteStream(body: ReadableStream): boolean {
  try {
    body.getReader({ mode: 'byob' }).releaseLock()
    return true
  } catch {
    return false
  }
}

/** The same stream, but it shows each chunk to `onChunk` as it passes. */
export function overhear<Chunk>(
  stream: ReadableStream<Chunk>,
  onChunk: (chunk: Chunk) => void,
  onEnd: () => void,
): ReadableStream<Chunk> {
  const transform = (chunk: Chunk, controller: TransformStreamDefaultController<Chunk>): void => {
    onChunk(chunk)
    controller.enqueue(chunk)
  }
  return stream.pipeThrough(new TransformStream({ transform, flush: onEnd }))
}
