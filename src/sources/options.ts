import * as z from 'zod'
import { field, listOf } from '../options/check.ts'

/** Whether writes to a collection, or with `field` to that field of it, invalidate no page. Names are in lower case. */
export type IsIgnored = (collection: string, field?: string) => boolean

/** The settings that every source has, in milliseconds. */
export interface SourceSettings {
  ignore: readonly string[]
  maxTtl: number
  clockTtl: number
  replicaLag: number
  /** Undefined if the app has not said, and so may be advised to. */
  everyPage?: readonly string[] | undefined
  soft?: boolean | undefined
  rewarm?: boolean | undefined
  revalidate?: boolean | undefined
}

export const DEFAULT_SETTINGS: SourceSettings = { ignore: [], maxTtl: 3_600_000, clockTtl: 60_000, replicaLag: 0 }

export const lagField = field.duration
  .refine((time) => time <= 3_600_000)
  .describe("a duration of at most an hour, such as '2s'")

const name = z
  .string()
  .trim()
  .regex(/^[^.,]+(\.[^.,]+){0,2}$/)

/** The options that mean the same for every source. */
export const writeFields = { soft: field.flag, rewarm: field.flag }

/** The options that mean the same for every database. `ignored` describes one item of `ignore`, for an error message. */
export function databaseFields(ignored: string) {
  return {
    ignore: listOf(name, `${ignored}, or a list of them`),
    everyPage: listOf(name, "a name such as 'settings', or a list of them"),
    ...writeFields,
    maxTtl: field.duration,
    clockTtl: field.duration,
    replicaLag: lagField,
    listen: z
      .union([field.text, z.custom<object>((value) => Object(value) === value)])
      .describe('a connection string or config'),
  }
}
