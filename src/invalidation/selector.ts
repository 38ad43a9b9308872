import { LRUCache } from 'lru-cache'
import { decode } from '../http/url.ts'
import { hostsOf, inputsOf } from '../model/key.ts'
import { ledgerLimits } from '../model/ledger.ts'
import { compilePath, type PathPattern } from '../options/path-pattern.ts'
import type { Named } from './names.ts'

/** A condition that no single name can express. It is kept in the ledger as JSON, and tested when a page is read. */
export interface Selector {
  /** The page must answer to at least one name from each group. */
  groups: string[][]
  soft?: boolean | undefined
  /** A pattern. Versions that do not know this field go by `groups` alone, so those must cover all that it matches. */
  path?: string | undefined
  host?: string | undefined
  method?: string | undefined
  suffix?: string | undefined
  user?: string | undefined
  query?: Record<string, string> | undefined
  headers?: Record<string, string | null> | undefined
  cookies?: Record<string, string> | undefined
}

const patterns = new LRUCache<string, PathPattern>({
  max: ledgerLimits.selectors,
  memoMethod: (path) => compilePath(path),
})

function every<Value>(
  wanted: Record<string, Value> | undefined,
  test: (name: string, value: Value) => boolean,
): boolean {
  return Object.entries(wanted ?? {}).every(([name, value]) => test(name, value))
}

export function selects(selector: Selector, page: Named, names: ReadonlySet<string>): boolean {
  const { identity, alias, vary } = page
  const { path } = selector
  // An input's value is kept as a digest, so every value is taken to match.
  const reads = (input: string): boolean =>
    inputsOf(vary).some((field) => field === input || field.startsWith(`${input}:`))
  const hosts = selector.host === undefined ? [] : hostsOf(identity.origin)
  return (
    selector.groups.every((group) => group.some((name) => names.has(name))) &&
    (path === undefined || [identity, alias].some((each) => each && patterns.memo(path).matches(each.path))) &&
    (hosts.length === 0 || hosts.some((host) => host === selector.host)) &&
    (['method', 'suffix', 'user'] as const).every(
      (part) => selector[part] === undefined || selector[part] === (identity[part] ?? ''),
    ) &&
    every(
      selector.query,
      (name, value) => new URLSearchParams(identity.query).getAll(name).includes(value) || reads(`query:${name}`),
    ) &&
    every(
      selector.headers,
      (name, value) =>
        vary[name] === value || identity.tenant?.[name] === value || reads(`header:${name}`) || reads(name),
    ) &&
    every(selector.cookies, (name, value) => {
      const sent = identity.cookies?.[name]
      if (reads(`cookie:${name}`)) return true
      return typeof sent === 'string' && sent.split(';').some((each) => each === value || decode(each) === value)
    })
  )
}
