import { validateHeaderName, validateHeaderValue } from 'node:http'
import * as z from 'zod'
import type { Core } from '../core/core.ts'
import { checkPrivacy } from '../core/policy/audience.ts'
import { chooseBasis, lifetimeOf } from '../core/policy/lifetime.ts'
import { bodiesOf } from '../core/record/compress.ts'
import { storableHeaders } from '../core/record/head.ts'
import { buildPage, storePage } from '../core/record/store.ts'
import { variantsAgreeing } from '../core/variants.ts'
import { readTags } from '../http/cache-tags.ts'
import { encodingIn } from '../http/encodings.ts'
import { readFreshness } from '../http/freshness.ts'
import { type HeaderValues, isUsableVaryField, lowerCaseNames, tokens } from '../http/headers.ts'
import { joinTarget, parseGivenUrl } from '../http/url.ts'
import type { Invalidator } from '../invalidation/invalidator.ts'
import { planReplaced } from '../invalidation/plan.ts'
import { ANY_ORIGIN, baseKeyOf, inputsOf } from '../model/key.ts'
import { type Identity, limits, type Page } from '../model/page.ts'
import { type Refusal, reasons } from '../model/reasons.ts'
import { readEntry } from '../model/store.ts'
import type { PutOptions } from '../model/types.ts'
import { type Checked, checkOptions, field, tagList } from '../options/check.ts'
import { noEffect, tagMistakes, urlMistakes } from '../options/mistakes.ts'
import type { Settings } from '../options/settings.ts'
import { DURATION_FORMS } from '../options/units.ts'
import { ownedCopy } from '../support/bytes.ts'
import { Dependencies } from '../tracking/dependencies.ts'
import { identityOf, requestHeadersOf, variantFields } from './find.ts'
import type { Origins } from './origins.ts'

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
): Promise<void> {
  const url = parseGivenUrl(input, 'put()')
  const response = readResponse(given)
  const options = checkOptions('put()', putFields, settings)
  core.reporter.checkLifetime((settings as PutOptions | undefined)?.ttl)
  const mistakes = [...urlMistakes('put()', [url.path]), ...tagMistakes('put()', options.tags)]
  if (core.settings.isExcluded(url.path))
    mistakes.push(
      noEffect('put()', url.path, 'The `exclude` option covers this path, so this cache will not serve it.'),
    )
  core.reporter.warn(...mistakes)
  if (core.settings.key && options.key === undefined) {
    throw new TypeError('pagekeep: this cache has a `key` option, so put() needs { key } with what it would return')
  }
  const places = url.origin === undefined || options.key !== undefined ? [ANY_ORIGIN] : await origins.matching(url)
  const pages = places.map((origin) =>
    draftPage(core, identityOf(core.settings, url, options, origin), response, options),
  )

  const vary = pages[0]?.vary ?? {}
  const rendered = options.key === undefined ? await origins.matching(url) : places
  const overlapping = await Promise.all(
    rendered.map((origin) => keysWithInputs(core, identityOf(core.settings, url, options, origin), vary, options)),
  )
  const keys = [...pages.map((page) => page.key), ...overlapping.flat()]
  await invalidator.apply(planReplaced((url.origin ?? '') + joinTarget(url), keys))
  const stamp = await core.store.stamp()
  for (const page of pages) {
    page.stamp = stamp
    const refusal = await storePage(core, page)
    // A later invalidation that overtook this call has the last word.
    if (refusal && refusal.reason !== 'invalidated') throw refused(refusal)
  }
}

/** The variants that a visitor with these Vary values could get instead, since their keys hold inputs too. */
async function keysWithInputs(core: Core, identity: Identity, vary: Page['vary'], options: Options): Promise<string[]> {
  // A page without Vary has the base key, to which every variant answers.
  if (Object.keys(vary).length === 0) return []
  const index = await readEntry(core.store, baseKeyOf(identity))
  // `header:x-device` comes from X-Device, and `accept-language:en,de` from Accept-Language.
  const isKnown = (field: string): boolean => Object.hasOwn(vary, field.replace(/^header:|:.*/, ''))
  return variantsAgreeing(core.settings, index, { headers: requestHeadersOf(options) }, isKnown)
    .filter((variant) => inputsOf(variant.vary).length > 0)
    .map(({ key }) => key)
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

function checkLimits(settings: Settings, page: Page): Refusal | undefined {
  if (page.status === 200 && page.body.length === 0) return { reason: 'empty-body' }
  if (page.body.length > settings.maxBodySize) return { reason: 'too-large' }
  if (page.baseKey.length > limits.keyLength) return { reason: 'key-too-long' }
  return Object.keys(page.vary).every(isUsableVaryField) ? undefined : { reason: 'vary-star' }
}

function draftPage(core: Core, identity: Identity, response: Response, options: Options): Page {
  const { settings, store } = core
  const headers = lowerCaseNames(response.headers)
  const basis = chooseBasis(readFreshness(headers, settings.now()), { ttl: options.ttl }, () => {
    if (typeof settings.ttl === 'number') return settings.ttl
    throw new TypeError('pagekeep: the `ttl` option is a function of the request, so put() needs { ttl }')
  })
  const dependencies = new Dependencies()
  const lifetime = lifetimeOf(settings, basis, [])
  if ('reason' in lifetime) throw refused(lifetime)
  if (encodingIn(headers['content-encoding']))
    throw new TypeError('pagekeep: put() takes a body without a Content-Encoding')
  for (const tag of [...(options.tags ?? []), ...readTags(headers)]) dependencies.addTag(tag)
  const page = buildPage(core, {
    identity,
    dependencies,
    stamp: { epoch: '', revision: 0 },
    startedAt: Number.POSITIVE_INFINITY,
    lifetime,
    ...bodiesOf(settings, headers, response.body),
    status: response.status,
    headers: storableHeaders(Object.entries(response.headers), headers),
    varyFields: [...new Set(tokens(headers.vary))].sort(),
    source: { headers: requestHeadersOf(options) },
    form: 'bytes',
    audience: 'anonymous',
  })
  if ('reason' in page) throw refused(page)
  const refusal = checkPrivacy(settings, identity, headers) ?? checkLimits(settings, page)
  if (refusal || !store.fits(page.bytes)) throw refused(refusal ?? { reason: 'too-large' })
  return page
}
