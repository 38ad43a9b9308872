/** Where results are kept: a Map, a WeakMap or an LRUCache. */
interface Results<Key, Value> {
  get(key: Key): Value | undefined
  has(key: Key): boolean
  set(key: Key, value: Value): unknown
}

/** `compute`, but run once for each first argument, for as long as `results` keeps what it gave. */
export function memoize<Key, Rest extends unknown[], Value>(
  compute: (key: Key, ...rest: Rest) => Value,
  results: NoInfer<Results<Key, Value>>,
): (key: Key, ...rest: Rest) => Value {
  return (key, ...rest) => {
    const known = results.get(key)
    if (known !== undefined || results.has(key)) return known as Value
    const value = compute(key, ...rest)
    results.set(key, value)
    return value
  }
}
