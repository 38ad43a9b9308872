import { setMethod } from '../support/set-method.ts'

/** What is known of one watched property of one object. */
interface Watch {
  holder: object
  read: () => unknown
  onUse: (token: unknown) => void
}

type Holder = Record<symbol, Watch | undefined>

/**
 * Accessors that find their `Watch` on the object. Closures would be simpler, but V8 keeps accessors in the old
 * generation, along with every request that they refer to.
 */
interface Accessors {
  key: symbol
  get: (this: Holder) => unknown
  set: (this: Holder, value: unknown) => void
}

function currentValue({ holder, read, onUse }: Watch): unknown {
  const noting = (token: unknown): unknown => {
    if (token) onUse(token)
    return token
  }
  const value = read()
  return typeof value === 'function' ? (...args: unknown[]) => noting(value.apply(holder, args)) : noting(value)
}

function createAccessors(name: string): Accessors {
  const key = Symbol(`pagekeep.${name}`)
  return {
    key,
    get() {
      const watch = this[key]
      return watch && currentValue(watch)
    },
    set(value) {
      const watch = this[key]
      if (!watch) return
      setMethod(watch, 'read', () => value)
      Object.defineProperty(watch.holder, name, { enumerable: true })
    },
  }
}

const accessorsByName = new Map<string, Accessors>()

function accessorsFor(holder: object, name: string): Accessors {
  const shared = accessorsByName.get(name) ?? createAccessors(name)
  accessorsByName.set(name, shared)
  // A second watch reads through the first, so it cannot take its key.
  return shared.key in holder ? createAccessors(name) : shared
}

/** Reports each read of a token, or each call if it is a function, whenever it is set. Returns the getter that does so. */
export function watchToken(holder: object, name: string, onUse: (token: unknown) => void): unknown {
  const own = Object.getOwnPropertyDescriptor(holder, name)
  if (own?.configurable === false) return null
  const inherited: object = Object.getPrototypeOf(holder) ?? {}
  const read = (): unknown => (own ? (own.get?.call(holder) ?? own.value) : Reflect.get(inherited, name, holder))
  const { key, get, set } = accessorsFor(holder, name)
  Object.defineProperty(holder, key, { value: { holder, read, onUse } satisfies Watch })
  Object.defineProperty(holder, name, { configurable: true, enumerable: own?.enumerable ?? false, get, set })
  return get
}
