import { cdnHeader, withCdnKeys } from '../invalidation/cdn.ts'
import type { Settings } from '../options/settings.ts'
import { digest } from '../support/digest.ts'
import { copyPage, type Page, type StoredHeader, weighPage } from './page.ts'

export function etagOf(body: Buffer): string {
  return `"${digest(body)}"`
}

/** Completes a page with what every stored page has: a Date (RFC 9110 §6.6.1), a validator and its weight. */
export function finishPage(settings: Settings, draft: Omit<Page, 'bytes' | 'etag' | 'checked' | 'prepared'>): Page {
  const has = (wanted: string): boolean => draft.headers.some(([name]) => name.toLowerCase() === wanted)
  const page = copyPage(draft as Page)
  if (!has('date')) page.headers = [...draft.headers, ['Date', new Date(draft.lifetime.cachedAt).toUTCString()]]
  const forCdn =
    draft.dynamic || draft.identity.user !== undefined
      ? undefined
      : cdnHeader(settings, draft.tags, draft.fragments, true)
  if (forCdn) {
    const isSame = ([name]: StoredHeader): boolean => name.toLowerCase() === forCdn[0].toLowerCase()
    page.headers = [
      ...page.headers.filter((header) => !isSame(header)),
      withCdnKeys(forCdn, page.headers.find(isSame)?.[1]),
    ]
  }
  page.etag = has('etag') || draft.dynamic ? undefined : etagOf(draft.body)
  page.bytes = weighPage(page)
  return page
}
