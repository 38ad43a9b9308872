import { validateHeaderName, validateHeaderValue } from 'node:http'
import * as z from 'zod'
import type { WarmOptions, WarmUrls } from '../model/warm.ts'
import { type Checked, checkOptions, field } from '../options/check.ts'
import { optionFields } from '../options/schema.ts'

export function isUrlSource(value: unknown): value is WarmUrls {
  return value !== null && (Symbol.iterator in Object(value) || Symbol.asyncIterator in Object(value))
}

function areHeaders(headers: Record<string, string>): boolean {
  try {
    for (const [name, value] of Object.entries(headers)) {
      validateHeaderName(name)
      validateHeaderValue(name, value)
    }
    return true
  } catch {
    return false
  }
}

const url = z.union([z.string().min(1), z.instanceof(URL)])

export const warmFields = {
  urls: z
    .union([z.custom<WarmUrls>(isUrlSource), field.callback])
    .describe('a list or async iterable of URLs, the text of such a list, or a function that gives one'),
  sitemap: url.describe('a URL or a path'),
  popular: z
    .union([z.boolean().transform((all) => (all ? 100 : 0)), z.int().min(1)])
    .describe('a number of pages, or true'),
  baseUrl: url
    .refine((given) => /^https?:\/\//i.test(String(given)) && URL.canParse(String(given)))
    .describe('an http or https URL'),
  concurrency: z.int().min(1).max(256).describe('a whole number from 1 to 256'),
  include: optionFields.exclude,
  exclude: optionFields.exclude,
  limit: z.int().min(0).describe('a whole number'),
  headers: field.values.refine(areHeaders).describe('an object of header names and values'),
  timeout: field.delay,
  signal: z.instanceof(AbortSignal).describe('an AbortSignal'),
  onProgress: field.callback,
} satisfies Record<keyof WarmOptions, z.ZodType>

export type WarmSettings = Checked<typeof warmFields>

export function checkWarmOptions(options: unknown): WarmSettings {
  const settings = checkOptions('warm()', warmFields, options)
  if (settings.urls === undefined && !settings.sitemap && !settings.popular) {
    throw new TypeError('pagekeep: warm() needs "urls", "sitemap" or "popular"')
  }
  return settings
}
