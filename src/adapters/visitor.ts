import type { IncomingMessage } from 'node:http'

export function isSet(value: unknown): boolean {
  return value !== undefined && value !== null && value !== false && value !== ''
}

/** Whether authentication middleware has left a user on Node's request, as it may under any framework. */
export function namesUser(req: IncomingMessage & { user?: unknown; auth?: unknown }): boolean {
  return isSet(req.user) || isSet(req.auth)
}

/** Where i18n middleware leaves its choice, on the request or in the view locals. */
interface Holder {
  locale?: unknown
  language?: unknown
  lang?: unknown
}

const text = (value: unknown): string => (typeof value === 'string' ? value : '')

function choiceIn(holder: Holder | null | undefined): string {
  const isEmpty = !holder || (holder.locale ?? holder.language ?? holder.lang) === undefined
  return isEmpty ? '' : [holder.locale, holder.language, holder.lang].map(text).join()
}

/** The language that middleware above the cache has chosen. No render is seen to read the header that it came from. */
export function chosenLanguage(request: object, locals: object | null | undefined): string | undefined {
  return choiceIn(request) + choiceIn(locals) || undefined
}
