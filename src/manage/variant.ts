import type { IncomingHttpHeaders } from 'node:http'
import type * as z from 'zod'
import { sortCookies } from '../flow/credentials.ts'
import { lowerCaseNames } from '../http/headers.ts'
import { type GivenUrl, withoutParams } from '../http/url.ts'
import { type Checked, field } from '../options/check.ts'
import type { Settings } from '../options/settings.ts'
import type { Identity } from '../page/page.ts'
import type { Variant } from '../types.ts'

export const variantFields = {
  suffix: field.text,
  user: field.id,
  headers: field.values,
  cookies: field.values,
  key: field.text,
} satisfies Record<keyof Variant, z.ZodType>

export type CheckedVariant = Checked<typeof variantFields>

/** The identity that a request for this URL and variant would have. */
export function identityOf(settings: Settings, url: GivenUrl, variant: CheckedVariant, origin: string): Identity {
  const cookie = Object.entries(variant.cookies ?? {}).map((pair) => pair.join('='))
  return {
    origin,
    method: 'GET',
    path: url.path,
    query: withoutParams(url.query, settings.isIgnoredParam),
    customKey: variant.key,
    version: settings.version,
    suffix: variant.suffix,
    user: variant.user,
    cookies: sortCookies(settings, cookie.join('; ')).keyed,
  }
}

export function requestHeadersOf(variant: CheckedVariant): IncomingHttpHeaders {
  return lowerCaseNames(variant.headers ?? {})
}
