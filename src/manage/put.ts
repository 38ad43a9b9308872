import { validateHeaderName, validateHeaderValue } from 'node:http'
import * as z from 'zod'
import type { Core } from '../flow/core.ts'
import { storableHeaders } from '../flow/head.ts'
import { keep } from '../flow/keep.ts'
import { chooseBasis, lifetimeOf } from '../flow/lifetime.ts'
import { reviewPrivacy } from '../flow/review.ts'
import { encodingIn } from '../http/encodings.ts'
import { readFreshness } from '../http/freshness.ts'
import { lowerCaseNames, tokens } from '../http/headers.ts'
import { joinTarget, parseGivenUrl } from '../http/url.ts'
import { isUsableVaryField } from '../http/vary.ts'
import { planReplaced } from '../invalidation/plan.ts'
import { type Checked, checkOptions, field, tagList } from '../options/check.ts'
import type { Settings } from '../options/settings.ts'
import { DURATION_FORMS } from '../options/units.ts'
import { bodiesOf } from '../page/compressible.ts'
import { finishPage } from '../page/finish.ts'
import { ANY_ORIGIN, baseKeyOf, memberOf, varyValuesOf } from '../page/key.ts'
import { limits } from '../page/limits.ts'
import type { Identity, Page } from '../page/page.ts'
import { type Refusal, reasons } from '../report/reasons.ts'
import { ownedCopy } from '../support/bytes.ts'
import type { HeaderValues, PutOptions } from '../types.ts'
import type { Invalidator } from './invalidator.ts'
import type { Origins } from './origins.ts'
import { identityOf, requestHeadersOf, variantFields } from './variant.ts'

const responseFields = {
  status: z
    .int()
    .min(200)
    .max(599)
    .refine((status) => status !== 206 && status !== 304)
    .describe('a status code from 200 to 599, other than 206 and 304'),
  headers: z
    .record(z.string(), z.union([z.string(), z.number().transform(String), z.array(z.string())]))
    .describe('an object of header names and values'),
  body: z
    .union([z.string().transform((text) => Buffer.from(text)), z.instanceof(Uint8Array)])
    .describe('text or bytes'),
}

const putFields = {
  ...variantFields,
  ttl: z.union([z.date(), field.duration]).describe(`${DURATION_FORMS}, or a Date`),
  tags: tagList,
} satisfies Record<keyof PutOptions, z.ZodType>

type Options = Checked<typeof putFields>

interface Response {
  status: number
  headers: HeaderValues
  body: Buffer
}

function refused({ reason, note }: Refusal): Error {
  return new Error(`pagekeep: put() stored nothing (${note ? `${reason}: ${note}` : reason}). ${reasons[reason][0]}`)
}

/** Stores a page by hand, in place of whatever any process holds or is rendering for that URL and variant. */
export async function putPage(
  core: Core,
  origins: Origins,
  invalidator: Invalidator,
  [input, given, settings]: unknown[],
): Promise<Page[]> {
  const url = parseGivenUrl(input, 'put()')
  const response = readResponse(given)
  const options = checkOptions('put()', putFields, settings)
  core.reporter.warnings.lifetime((settings as PutOptions | undefined)?.ttl)
  if (core.settings.key && options.key === undefined) {
    throw new TypeError('pagekeep: this cache has a `key` option, so put() needs { key } with what it would return')
  }
  const places = url.origin === undefined || options.key !== undefined ? [ANY_ORIGIN] : await origins.matching(url)
  const pages = places.map((origin) =>
    draftPage(core, identityOf(core.settings, url, options, origin), response, options),
  )

  await invalidator.apply(
    planReplaced(
      (url.origin ?? '') + joinTarget(url),
      pages.map((page) => page.key),
    ),
  )
  const stamp = await core.store.head()
  for (const page of pages) {
    page.stamp = stamp
    const refusal = await keep(core, page)
    // A later invalidation that overtook this call has the last word.
    if (refusal && refusal.reason !== 'invalidated') throw refused(refusal)
  }
  return pages
}

function readResponse(given: unknown): Response {
  const isBody = typeof given === 'string' || given instanceof Uint8Array
  // The result of get() may be put back, perhaps with another body, to which its ETag and Date would not belong.
  const { status, headers: { etag, date, ...headers } = {}, body } = (given ?? {}) as Partial<Response>
  const fields = isBody
    ? { body: given }
    : given && 'cachedAt' in Object(given)
      ? { status, headers, body }
      : (given ?? null)
  const checked = checkOptions("put()'s response", responseFields, fields)
  const response = { status: 200, headers: {}, ...checked, body: ownedCopy(checked.body ? [checked.body] : []) }
  for (const [name, value] of Object.entries<string | string[]>(response.headers)) {
    validateHeaderName(name)
    for (const line of [value].flat()) validateHeaderValue(name, line)
  }
  const needsType = response.body.length > 0 && !('content-type' in lowerCaseNames(response.headers))
  return needsType
    ? { ...response, headers: { 'Content-Type': 'text/html; charset=utf-8', ...response.headers } }
    : response
}

function reviewLimits(settings: Settings, page: Page): Refusal | undefined {
  if (page.status === 200 && page.body.length === 0) return { reason: 'empty-body' }
  if (page.body.length > settings.maxBodySize) return { reason: 'too-large' }
  if (page.baseKey.length > limits.keyLength) return { reason: 'key-too-long' }
  if (!Object.keys(page.vary).every(isUsableVaryField)) return { reason: 'vary-star' }
  const isOverTagged = page.tags.length > limits.tagsPerPage || page.tags.some((tag) => tag.length > limits.tagLength)
  return isOverTagged ? { reason: 'too-many-tags' } : undefined
}

function draftPage(core: Core, identity: Identity, response: Response, options: Options): Page {
  const { settings, store } = core
  const headers = lowerCaseNames(response.headers)
  const basis = chooseBasis(readFreshness(headers, settings.now()), { ttl: options.ttl }, () => {
    if (typeof settings.ttl === 'number') return settings.ttl
    throw new TypeError('pagekeep: the `ttl` option is a function of the request, so put() needs { ttl }')
  })
  const lifetime = lifetimeOf(settings, basis, Number.POSITIVE_INFINITY)
  if ('reason' in lifetime) throw refused(lifetime)
  if (encodingIn(headers['content-encoding']))
    throw new TypeError('pagekeep: put() takes a body without a Content-Encoding')
  const files = core.files.describe(settings.dependsOn, Number.POSITIVE_INFINITY)
  if ('reason' in files) throw refused(files)

  const baseKey = baseKeyOf(identity)
  const vary = varyValuesOf(
    [...new Set(tokens(headers.vary))].sort(),
    requestHeadersOf(options),
    settings.credentialHeaders,
  )
  const page = finishPage(settings, {
    kind: 'page',
    key: baseKey + memberOf(vary),
    baseKey,
    identity,
    vary,
    status: response.status,
    tags: [...new Set([...settings.tags, ...(options.tags ?? [])])],
    files,
    stamp: { epoch: '', revision: 0 },
    lifetime,
    headers: storableHeaders(Object.entries(response.headers), headers),
    removedHeaders: [],
    ...bodiesOf(settings, headers, response.body),
    place: undefined,
    dynamic: undefined,
    fragments: [],
    form: 'bytes',
    audience: 'anonymous',
  })
  const refusal = reviewPrivacy(settings, page, headers) ?? reviewLimits(settings, page)
  if (refusal || !store.fits(page.bytes)) throw refused(refusal ?? { reason: 'too-large' })
  return page
}
