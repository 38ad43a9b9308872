import { createHash } from 'node:crypto'

/** 192 bits of SHA-256, as 32 URL-safe characters. */
export function digest(data: string | Uint8Array): string {
  return createHash('sha256').update(data).digest('base64url').slice(0, 32)
}
