import { decode } from '../http/url.ts'
import { hostsOf } from '../page/key.ts'
import type { Named } from './names.ts'

/** A condition that no single name can express. It is kept in the ledger as JSON, and tested when a page is read. */
export interface Selector {
  /** The page must answer to at least one name from each group. */
  groups: string[][]
  soft?: boolean | undefined
  host?: string | undefined
  method?: string | undefined
  suffix?: string | undefined
  user?: string | undefined
  query?: Record<string, string> | undefined
  headers?: Record<string, string | null> | undefined
  cookies?: Record<string, string> | undefined
}

function every<Value>(
  wanted: Record<string, Value> | undefined,
  test: (name: string, value: Value) => boolean,
): boolean {
  return Object.entries(wanted ?? {}).every(([name, value]) => test(name, value))
}

export function selects(selector: Selector, page: Named, names: ReadonlySet<string>): boolean {
  const { identity, vary } = page
  const hosts = selector.host === undefined ? [] : hostsOf(identity.origin)
  return (
    selector.groups.every((group) => group.some((name) => names.has(name))) &&
    (hosts.length === 0 || hosts.some((host) => host === selector.host)) &&
    (['method', 'suffix', 'user'] as const).every(
      (part) => selector[part] === undefined || selector[part] === (identity[part] ?? ''),
    ) &&
    every(selector.query, (name, value) => new URLSearchParams(identity.query).getAll(name).includes(value)) &&
    every(selector.headers, (name, value) => vary[name] === value) &&
    every(selector.cookies, (name, value) => {
      const sent = identity.cookies?.[name]
      return typeof sent === 'string' && sent.split(';').some((each) => each === value || decode(each) === value)
    })
  )
}
