import { randomBytes, scryptSync, timingSafeEqual } from 'node:crypto'

/** Far weaker than a real site's, whose hashing would hide what the cache adds to a write. */
const SCRYPT = { cost: 256 }

export function hashPassword(password, salt = randomBytes(16).toString('hex')) {
  return `${salt}:${scryptSync(password, salt, 32, SCRYPT).toString('hex')}`
}

export function isPassword(password, hash) {
  return timingSafeEqual(Buffer.from(hashPassword(password, hash.split(':')[0])), Buffer.from(hash))
}
