import type { Replay } from '../node/loopback.ts'
import { ADDRESS_HEADERS } from '../tracking/inputs/values.ts'

/** The connection's address together with the headers in which proxies pass it on. */
const ADDRESS = 'address'

/** The headers in which two requests differ, and `'address'` if they come from different places. */
export function differencesOf(a: Replay, b: Replay): string[] {
  const names = Object.keys({ ...a.headers, ...b.headers })
    .filter((name) => String(a.headers[name]) !== String(b.headers[name]))
    .map((name) => (ADDRESS_HEADERS.includes(name) ? ADDRESS : name))
  if (a.connection.remoteAddress !== b.connection.remoteAddress) names.push(ADDRESS)
  return [...new Set(names)]
}

/** `base`, with these of its differences taken from `other`. */
export function withSwapped(base: Replay, other: Replay, differences: readonly string[]): Replay {
  const swapsAddress = differences.includes(ADDRESS)
  const swapped = new Set([...differences, ...(swapsAddress ? ADDRESS_HEADERS : [])])
  const headers = Object.keys({ ...base.headers, ...other.headers })
    .map((name) => [name, (swapped.has(name) ? other : base).headers[name]])
    .filter(([, value]) => value !== undefined)
  return { ...base, headers: Object.fromEntries(headers), connection: (swapsAddress ? other : base).connection }
}
