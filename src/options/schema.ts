import * as z from 'zod'
import { Raw, type Replacer } from '../model/dynamic.ts'
import type { Store } from '../model/store.ts'
import { hasMethods } from '../support/objects.ts'
import { field, listOf, pathList, tagList } from './check.ts'
import type { CacheOptions } from './options.ts'
import { DURATION_FORMS } from './units.ts'

const names = z.array(field.text)
const requestCallback = field.callback.describe('a function of the request')

/** The environment gives a number as text. */
function orDigits(count: z.ZodNumber): z.ZodType<number> {
  return z.union([count, z.string().regex(/^\d+$/).transform(Number).pipe(count)])
}

const ruleUrls = listOf(z.string().regex(/^(\/|https?:\/\/)/), 'URLs')

const holeSettings = z.strictObject({
  render: field.callback,
  fallback: z.union([z.string(), z.instanceof(Raw)]).optional(),
  timeout: field.duration.refine((time) => time >= 1 && time <= 3_600_000).optional(),
})

export const ttlField = z
  .union([field.callback, field.duration])
  .describe(`${DURATION_FORMS}, or a function of the request`)

/** Durations that people are used to writing in seconds. */
export const LIFETIME_OPTIONS = ['ttl', 'staleWhileRevalidate', 'staleIfError'] as const

export const optionFields = {
  store: z
    .custom<Store>((store) => hasMethods(store, 'stamp', 'record'))
    .describe("memoryStore(), redisStore(), diskStore() or, for a Keyv instance, keyvStore(keyv) from 'pagekeep/keyv'"),
  enabled: z.union([field.flag, field.callback]).describe('true, false or a function of the request'),
  shadow: field.flag,
  ttl: ttlField,
  staleWhileRevalidate: field.duration,
  staleIfError: field.duration,
  maxWait: field.duration.refine((time) => time <= 3_600_000).describe(`at most an hour, as ${DURATION_FORMS}`),
  invalidateOnWrite: field.flag,
  respectRequestDirectives: field.flag,
  tags: tagList,
  statuses: z
    .union([z.literal('any'), z.array(z.int().min(200).max(599))])
    .describe("a list of status codes, or 'any'"),
  contentTypes: z
    .union([z.literal('any'), z.array(z.string().regex(/^[\w*.+-]+\/[\w*.+-]+$/))])
    .describe("a list of media types such as 'image/png' or 'image/*', or 'any'"),
  methods: z.array(field.token).describe("a list of methods such as ['GET', 'HEAD']"),
  exclude: listOf(
    z.union([
      z
        .string()
        .trim()
        .regex(/^\/[^?#]*$/),
      z.instanceof(RegExp),
    ]),
    "a list of paths ('/health'), patterns ('/admin/*', '/users/:id') and RegExps",
  ),
  routes: z
    .record(z.string().regex(/^\s*\/[^?#]*$/), z.union([z.literal(false), z.looseObject({})]))
    .describe("an object of paths, each with the options of cacheRoute() or false, as in { '/blog/*': { ttl: '1h' } }"),
  query: z
    .strictObject({ ignore: names.optional(), only: names.optional() })
    .refine((query) => !(query.ignore && query.only))
    .describe('either { ignore: [names] } or { only: [names] }'),
  cookies: z
    .strictObject({
      ignore: names.optional(),
      vary: names.optional(),
      stripSetCookie: z.union([field.flag, names]).optional(),
    })
    .describe('{ ignore: [names], vary: [names], stripSetCookie: true or [names] }'),
  inputs: z
    .union([field.flag, z.strictObject({ ignore: names.optional() })])
    .describe('true, false or { ignore: [names] }'),
  audit: z
    .preprocess(
      (value) => (typeof value === 'string' && value.trim() ? Number(value) : value),
      z.number().min(0).max(1),
    )
    .describe('a share of hits from 0 to 1, such as 0.01'),
  credentialHeaders: z.array(field.token).describe('a list of header names'),
  suffix: requestCallback,
  user: requestCallback,
  key: requestCallback,
  shouldCacheRequest: requestCallback,
  shouldCacheResponse: field.callback.describe('a function of the request and the response'),
  bypass: z
    .strictObject({ header: field.token, value: field.text })
    .describe('{ header, value }: a header name and a non-empty secret'),
  version: field.text,
  dependsOn: pathList,
  root: field.path,
  fileCheckInterval: field.duration,
  maxBodySize: field.size,
  holes: z
    .record(z.string(), z.union([field.callback.transform((render) => ({ render })), holeSettings]))
    .describe('an object of functions, or of { render, fallback, timeout }'),
  replacers: z
    .array(
      z.union([
        z.custom<Replacer<object>>((replacer) => hasMethods(replacer, 'beforeStore', 'beforeServe')),
        z.strictObject({ replaces: z.enum(['csrf', 'nonce']), cookies: names }),
      ]),
    )
    .describe('a list of csrfReplacer(), nonceReplacer() or { beforeStore, beforeServe }'),
  rules: z
    .union([
      field.callback,
      z.record(
        z.string(),
        z.union([field.callback, z.strictObject({ urls: ruleUrls.optional(), tags: tagList.optional() })]),
      ),
    ])
    .describe("an object such as { posts: { urls: ['/'], tags: ['feed'] } }, or a function of the name"),
  cdn: z
    .strictObject({
      header: z.enum(['Surrogate-Key', 'Cache-Tag']).optional(),
      maxLength: orDigits(z.int().min(100).max(16_000)).optional(),
      maxKeys: orDigits(z.int().min(1)).optional(),
      purge: field.callback.optional(),
    })
    .describe(
      "{ header: 'Surrogate-Key' or 'Cache-Tag', maxLength: 100 to 16000, maxKeys: a count, purge: a function }",
    ),
  compression: field.flag,
  cacheStatus: field.flag,
  serverTiming: field.flag,
  warnings: field.flag,
  now: field.callback.describe('a function that returns epoch milliseconds'),
} satisfies Record<keyof CacheOptions, z.ZodType>
