import { readTags } from '../../http/cache-tags.ts'
import { type HeaderValues, joined } from '../../http/headers.ts'
import { SourceTags } from '../../model/source-tags.ts'
import { digest } from '../../support/bytes.ts'

/*
 * A page depends on the tags that an API gave its answer, or else on every change at that origin. An API's tag is kept as a
 * digest, so that no text in it can act as a wildcard or as a tag of the app's.
 */

const httpTags = new SourceTags('http')

/** Past either of these, an answer counts as having no tags. */
const MAX_TAGS = 500
const MAX_TAG_LENGTH = 1024

const piecesOf = (text: string): string[] => text.split(/[\s,]+/).filter(Boolean)

const tagOf = (origin: string, text: string): string => httpTags.record(origin, [digest(text)])

/** Reaches every page that called an origin. */
export const wholeOrigin = (origin: string): string[] => [
  httpTags.collection(origin),
  `${httpTags.collection(origin)}:*`,
]

/** Only `wholeOrigin` reaches this. It stands for a redirect, whose tags come with the answer that it leads to. */
export const redirectTag = (origin: string): string => httpTags.record(origin, ['redirect'])

/** `tagHeaders` are in lower case, and their tags have spaces or commas between them. */
export function tagsOfAnswer(origin: string, headers: HeaderValues, tagHeaders: readonly string[]): string[] {
  const given = new Set([...readTags(headers), ...tagHeaders.flatMap((name) => piecesOf(joined(headers[name])))])
  const isUsable =
    given.size > 0 && given.size <= MAX_TAGS && [...given].every(({ length }) => length <= MAX_TAG_LENGTH)
  // Headers arrive as bytes, and a webhook's text as UTF-8.
  const decoded = (text: string): string => Buffer.from(text, 'latin1').toString()
  return isUsable ? Array.from(given, (text) => tagOf(origin, decoded(text))) : [httpTags.collection(origin)]
}

/** Reaches the pages with these tags, however a header divided them, and the pages whose answers had none. */
export function tagsOfChange(origin: string, tags: readonly string[]): string[] {
  const texts = new Set(tags.flatMap((tag) => [tag, ...piecesOf(tag)]))
  return [httpTags.collection(origin), ...Array.from(texts, (text) => tagOf(origin, text))]
}
