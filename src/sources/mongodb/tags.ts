import { SourceTags } from '../../model/source-tags.ts'
import type { Write } from '../operation.ts'
import type { IsIgnored } from '../options.ts'

/* Collections go by their bare names in lower case. Two that share a name invalidate each other's pages, which errs to a miss. */

export const mongoTags = new SourceTags('mongo')
/** Past this many documents of one collection, the collection stands for them. */
const MAX_DOCUMENTS = 100

/** The canonical text of some documents' `_id`. Undefined stands for any document. */
export type Keys = readonly string[] | undefined

/** What a write does to one collection. */
export interface Change {
  collection: string
  keys?: Keys
  /** The paths that it sets, if it does nothing else. */
  fields?: readonly string[] | undefined
}

export const collectionTag = (collection: string): string => mongoTags.collection(collection.toLowerCase())

/** Undefined if the collection has to stand for them. */
export function documentTags(collection: string, keys: Keys): string[] | undefined {
  if (!keys || keys.length > MAX_DOCUMENTS) return undefined
  return keys.map((key) => mongoTags.record(collection.toLowerCase(), [key]))
}

/** The tags to invalidate when these documents may have changed. */
export function changedTags(collection: string, keys?: Keys): string[] {
  const tag = collectionTag(collection)
  return [tag, ...(documentTags(collection, keys) ?? [`${tag}:*`])]
}

/** Ignoring a field ignores all that is nested in it. */
function isIgnoredChange({ collection, fields }: Change, isIgnored: IsIgnored): boolean {
  const name = collection.toLowerCase()
  const isIgnoredPath = (path: string): boolean =>
    path
      .toLowerCase()
      .split('.')
      .some((_part, index, parts) => isIgnored(name, parts.slice(0, index + 1).join('.')))
  return isIgnored(name) || (fields?.every(isIgnoredPath) ?? false)
}

/** `also` has tags that no `ignore` stops. */
export function writeOf(changes: readonly Change[], also: readonly string[] = []): Write {
  const names = changes.flatMap(
    ({ collection, fields }) => fields?.map((path) => `${collection}.${path.split('.')[0]}`) ?? collection,
  )
  return {
    names: [...new Set(names.map((name) => name.toLowerCase()))],
    tags: (isIgnored: IsIgnored) => [
      ...changes.flatMap((change) =>
        isIgnoredChange(change, isIgnored) ? [] : changedTags(change.collection, change.keys),
      ),
      ...also,
    ],
  }
}
