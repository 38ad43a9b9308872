import { Registrations } from '../context/context.ts'
import { holdStorage, releaseStorage, storage } from '../context/storage.ts'
import type { Core } from '../flow/core.ts'
import type { HoleSlot } from '../page/page.ts'
import type { Awaitable } from '../support/awaitable.ts'
import { withDeadline } from '../support/deadline.ts'
import { badInput, show, toError } from '../support/errors.ts'
import { Raw } from './api.ts'

const ENTITIES: Record<string, string> = { '&': '&amp;', '<': '&lt;', '>': '&gt;', '"': '&quot;', "'": '&#39;' }
const hex = (character: string): string => character.charCodeAt(0).toString(16).padStart(4, '0')

/** In JSON, JavaScript and CSS a marker stands within a string, so the value is escaped as that string's content. */
export function escapeFor(type: string, text: string): string {
  if (type === 'text/plain') return text
  if (/[/+-]n?d?json$|javascript$/.test(type))
    return JSON.stringify(text)
      .slice(1, -1)
      .replace(/[<'`$\u2028\u2029]/g, (each) => `\\u${hex(each)}`)
  if (type === 'text/css') return text.replace(/[^\w\u0080-\uffff -]/g, (each) => `\\00${hex(each)}`)
  return text.replace(/[&<>"']/g, (character) => ENTITIES[character] ?? character)
}

function toText(name: string, value: unknown, type: string): string {
  if (value instanceof Raw) return value.toString()
  if (value === null || value === undefined) return ''
  if (typeof value === 'string' || typeof value === 'number') return escapeFor(type, String(value))
  throw badInput(`the result of the hole ${show(name)}`, 'text, a number or raw()', value)
}

/**
 * A hole's value for this request, or its fallback. It never throws or rejects. `page` is the request's context, if it
 * has one; what the hole registers stays out of it.
 */
export function renderHole(
  core: Core,
  slot: HoleSlot,
  request: object,
  type: string,
  page: Registrations | undefined,
): Awaitable<string> {
  const { hole: name, args } = slot
  const hole = core.settings.holes?.get(name)
  const fallBack = (cause: unknown): string => {
    core.reporter.error(new Error(`pagekeep: the hole ${show(name)} failed: ${toError(cause).message}`, { cause }))
    return toText(name, hole?.fallback, type)
  }
  if (!hole) return fallBack(new Error('this cache has no hole of that name'))
  const render = (): unknown => hole.render(request, args === undefined ? undefined : JSON.parse(args))
  if (page) holdStorage()
  let work: Promise<unknown> | undefined
  try {
    const value = page ? storage.run(new Registrations(page, { hole: name }), render) : render()
    if (typeof (value as PromiseLike<unknown> | undefined)?.then !== 'function') return toText(name, value, type)
    work = withDeadline(Promise.resolve(value), hole.timeout, 'it')
    return work.then((result) => toText(name, result, type)).catch(fallBack)
  } catch (error) {
    return fallBack(error)
  } finally {
    if (page && work) work.then(releaseStorage, releaseStorage)
    else if (page) releaseStorage()
  }
}
