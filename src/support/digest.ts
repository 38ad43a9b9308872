import { createHash, timingSafeEqual } from 'node:crypto'

/** 192 bits of SHA-256, as 32 URL-safe characters. */
export function digest(data: string | Uint8Array): string {
  return createHash('sha256').update(data).digest('base64url').slice(0, 32)
}

/** Digests are compared, so that the time taken reveals neither the secret nor its length. */
export function isSameSecret(sent: string, secret: string): boolean {
  return timingSafeEqual(Buffer.from(digest(sent)), Buffer.from(digest(secret)))
}
