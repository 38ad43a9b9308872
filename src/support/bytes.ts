/** Joins chunks outside Node's buffer pool, where a small body would keep a whole 8 KB slab alive. */
export function ownedCopy(chunks: readonly Uint8Array[]): Buffer {
  const body = Buffer.allocUnsafeSlow(chunks.reduce((total, chunk) => total + chunk.length, 0))
  let offset = 0
  for (const chunk of chunks) {
    body.set(chunk, offset)
    offset += chunk.length
  }
  return body
}
