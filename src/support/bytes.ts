import { createHash, timingSafeEqual } from 'node:crypto'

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

/** 192 bits of SHA-256, as 32 URL-safe characters. */
export function digest(data: string | Uint8Array): string {
  return createHash('sha256').update(data).digest('base64url').slice(0, 32)
}

/** Digests are compared, so that the time taken reveals neither the secret nor its length. */
export function isSameSecret(sent: string, secret: string): boolean {
  return timingSafeEqual(Buffer.from(digest(sent)), Buffer.from(digest(secret)))
}

/** The 32 bits of FNV-1a, a quick hash for where a collision costs little. */
export function fnv1a(text: string): number {
  let hash = 0x811c9dc5
  for (let at = 0; at < text.length; at++) hash = Math.imul(hash ^ text.charCodeAt(at), 0x01000193)
  return hash
}
