import { type HeaderValue, trimSpace } from './headers.ts'

export type Cookie = [name: string, value: string]

/** Every cookie, as sent. Cookie libraries drop repeated and nameless ones, either of which could be a credential. */
export function splitCookies(header: string): Cookie[] {
  const cookies: Cookie[] = []
  for (const pair of header.split(';')) {
    const equals = pair.indexOf('=')
    if (equals >= 0) cookies.push([trimSpace(pair.slice(0, equals)), trimSpace(pair.slice(equals + 1))])
    else if (trimSpace(pair)) cookies.push(['', trimSpace(pair)])
  }
  return cookies
}

export function setCookieNames(header: HeaderValue | undefined): string[] {
  return [header ?? []].flat().map((line) => splitCookies(line)[0]?.[0] ?? '')
}
