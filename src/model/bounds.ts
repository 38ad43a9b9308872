/**
 * What set a bound: the render itself, a fragment in it, or a read from a source. That gives the option that applied, or
 * none if the answer stated its own lifetime, and may name its call.
 */
export type BoundCause = 'render' | 'fragment' | { source: string; option?: string; call?: string | undefined }

/** A moment that a page or fragment must not outlive. */
export interface Bound {
  /**
   * An `expiry` was registered, and so declares a lifetime. A `limit` declares none. A `cap` shortens only the default
   * ttl, and is ignored if the route, a header or the fragment's own `ttl` sets one.
   */
  kind: 'expiry' | 'limit' | 'cap'
  /** Epoch milliseconds. */
  at: number
  cause: BoundCause
}

/** The earliest bound of these kinds. */
export function earliest(bounds: readonly Bound[], ...kinds: Bound['kind'][]): Bound | undefined {
  let first: Bound | undefined
  for (const bound of bounds) if (kinds.includes(bound.kind) && (!first || bound.at < first.at)) first = bound
  return first
}

/** The moment of the earliest bound of these kinds, or infinity. */
export function endOf(bounds: readonly Bound[], ...kinds: Bound['kind'][]): number {
  return earliest(bounds, ...kinds)?.at ?? Number.POSITIVE_INFINITY
}
