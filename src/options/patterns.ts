import { foldPath } from '../http/url.ts'

export type Matcher = (text: string) => boolean

/** Matches whole names, where `*` stands for any text. */
export function nameMatcher(patterns: readonly string[]): Matcher {
  if (patterns.length === 0) return () => false
  const sources = patterns.map((pattern) => pattern.replace(/[^\w*]/g, '\\$&').replace(/\*+/g, '.*'))
  const expression = new RegExp(`^(?:${sources.join('|')})$`)
  return (name) => expression.test(name)
}

/** Matches paths as routers do by default: whatever their case or trailing slash. `/a/*` covers `/a` too. */
export function pathMatcher(patterns: readonly (string | RegExp)[]): Matcher {
  if (patterns.length === 0) return () => false
  const paths = patterns.filter((pattern) => typeof pattern === 'string').map(foldPath)
  const listed = nameMatcher(
    paths.flatMap((path) => (path.endsWith('/*') ? [path, foldPath(path.slice(0, -1))] : path)),
  )
  // The `g` and `y` flags would make each test depend on the one before.
  const expressions = patterns
    .filter((pattern) => pattern instanceof RegExp)
    .map((pattern) => new RegExp(pattern.source, `${pattern.flags.replace(/[giy]/g, '')}i`))
  return (path) => {
    const folded = foldPath(path)
    return listed(folded) || expressions.some((each) => each.test(path) || each.test(folded) || each.test(`${folded}/`))
  }
}

/** Paths that are in `include`, if there is one, and not in `exclude`. */
export function pathFilter(
  include?: readonly (string | RegExp)[],
  exclude: readonly (string | RegExp)[] = [],
): Matcher {
  const [isIncluded, isExcluded] = [include && pathMatcher(include), pathMatcher(exclude)]
  return (path) => (isIncluded?.(path) ?? true) && !isExcluded(path)
}
