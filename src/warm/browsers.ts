import { tokens } from '../http/headers.ts'

const PAGES = 'text/html,application/xhtml+xml,application/xml;q=0.9'
const CHROME_REST = 'image/avif,image/webp,image/apng,*/*;q=0.8,application/signed-exchange;v=b3;q=0.7'

/** Chrome's with and without JPEG XL, and the plain one of Firefox and Safari. */
const ACCEPTS = [`${PAGES},image/jxl,${CHROME_REST}`, `${PAGES},${CHROME_REST}`, `${PAGES},*/*;q=0.8`] as const

/** No language is named, since an app that picks one without saying `Vary` would then store that one for everybody. */
export const BROWSER_HEADERS = {
  accept: ACCEPTS[0],
  'accept-encoding': 'gzip, deflate, br, zstd',
  'user-agent': 'Mozilla/5.0 (compatible; pagekeep)',
}

/** The headers with which to ask again for a page that has this Vary, leaving alone those that the user has chosen. */
export function furtherVariants(vary: string | undefined, chosen: Record<string, string>): Record<string, string>[] {
  const variesOn = (name: string): boolean => tokens(vary).includes(name) && !(name in chosen)
  const accepts = variesOn('accept') ? ACCEPTS.map((accept) => ({ accept })) : [{}]
  return variesOn('accept-language')
    ? accepts.map((each) => ({ ...each, 'accept-language': 'en-US,en;q=0.9' }))
    : accepts.slice(1)
}
