import { HIDDEN_VALUE, hideQueryValues } from '../../http/hide-query.ts'
import { decode, foldPath, foldQuery, type GivenUrl, joinTarget, withoutParams } from '../../http/url.ts'
import { FRAGMENT } from '../../model/key.ts'
import type { Identity } from '../../model/page.ts'
import type { Settings } from '../../options/settings.ts'
import { shorten } from '../../support/text.ts'

/** A URL as it may be shown. */
export const shownUrl = (url: string): string => shorten(hideQueryValues(url), 200)

/** One spelling for the URLs that differ only in their query's values. */
function withoutValues(url: string): string {
  const [path = '', query] = hideQueryValues(url).split('?')
  return query === undefined ? foldPath(path) : `${foldPath(path)}?${query.split('&').sort().join('&')}`
}

/** A path and query as a browser sends them. Other clients leave these characters as they are. */
export const asSent = (url: string): string =>
  url.replace(/["'<>^`{}]/g, (character) => `%${character.charCodeAt(0).toString(16).toUpperCase()}`)

export const hasHiddenValues = (url: string): boolean => decode(url.replace(/^[^?]*/, '')).includes(HIDDEN_VALUE)

export const asShown = (url: string): string => asSent(hideQueryValues(url))

/** Whether a page's URL is spelt as `target` is, as it must be for a hit. A hidden value stands for any. */
export function isExactly(target: string): (url: string) => boolean {
  const spell = hasHiddenValues(target) ? asShown : asSent
  const wanted = spell(target)
  return (url) => spell(url) === wanted
}

/** The path and query under which a URL's page is stored. */
export const targetOf = ({ isIgnoredParam }: Settings, { path, query }: GivenUrl): string =>
  joinTarget({ path, query: withoutParams(query, isIgnoredParam) })

/** Whether a page is one of a URL's in any spelling, on whatever host. A URL with no query, or with hidden values, stands for all. */
export function matcherOf({ isIgnoredParam }: Settings, given: GivenUrl): (identity: Identity) => boolean {
  const kept = withoutParams(given.query, isIgnoredParam)
  const [path, query] = [foldPath(given.path), foldQuery(kept)]
  const hidden = decode(kept).includes(HIDDEN_VALUE) && withoutValues(joinTarget({ path: given.path, query: kept }))
  return (identity) =>
    identity.method !== FRAGMENT &&
    foldPath(identity.path) === path &&
    (!given.query || (hidden ? withoutValues(joinTarget(identity)) === hidden : foldQuery(identity.query) === query))
}
