// @ts-check
import { createHash, randomBytes, timingSafeEqual } from 'node:crypto'

/** The one account is "editor". This is a demo on loopback, so the login page shows its password. */
export const password = 'keep-pages'

export const sessionCookie = 'blog.session'

/** New at every start, which signs the editor out. */
export const sessionSecret = randomBytes(32).toString('hex')

/** @param {string} text */
const digest = (text) => createHash('sha256').update(text).digest()

/** @param {unknown} attempt */
export function isPassword(attempt) {
  return typeof attempt === 'string' && timingSafeEqual(digest(attempt), digest(password))
}
