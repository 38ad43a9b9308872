import { HIDDEN_VALUE, hideQueryValues } from '../../http/hide-query.ts'
import { decode, foldPath, foldQuery, type GivenUrl, joinTarget, withoutParams } from '../../http/url.ts'
import { FRAGMENT } from '../../model/key.ts'
import type { Identity } from '../../model/page.ts'
import type { Settings } from '../../options/settings.ts'
import { shorten } from '../../support/text.ts'

/** A URL as it may be shown. */
export const shownUrl = (url: string): string => shorten(hideQueryValues(url), 200)

export const pathOf = (url: string): string => foldPath(url.split('?', 1)[0] ?? '')

/** One spelling for the URLs that differ only in their query's values. */
export function withoutValues(url: string): string {
  const [path = '', query] = hideQueryValues(url).split('?')
  return query === undefined ? foldPath(path) : `${foldPath(path)}?${query.split('&').sort().join('&')}`
}

/** Whether a page is one of a URL's, on whatever host. A URL with no query, or with hidden values, stands for all. */
export function matcherOf({ isIgnoredParam }: Settings, given: GivenUrl): (identity: Identity) => boolean {
  const kept = withoutParams(given.query, isIgnoredParam)
  const [path, query] = [foldPath(given.path), foldQuery(kept)]
  const hidden = decode(kept).includes(HIDDEN_VALUE) && withoutValues(joinTarget({ path: given.path, query: kept }))
  return (identity) =>
    identity.method !== FRAGMENT &&
    foldPath(identity.path) === path &&
    (!given.query || (hidden ? withoutValues(joinTarget(identity)) === hidden : foldQuery(identity.query) === query))
}
