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

/**
 * A session cookie left from an earlier run would keep a signed-out browser away from the cache.
 * @param {string | undefined} cookieHeader
 * @returns {string[]} Set-Cookie values that remove it, and the signature that Koa keeps beside it
 */
export function expireSessionCookies(cookieHeader = '') {
  const sent = cookieHeader.split(';').map((cookie) => cookie.split('=')[0]?.trim())
  return [sessionCookie, `${sessionCookie}.sig`]
    .filter((name) => sent.includes(name))
    .map((name) => `${name}=; Path=/; Expires=${new Date(0).toUTCString()}`)
}
