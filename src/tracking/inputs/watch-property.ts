import { memoize } from '../../support/memoize.ts'
import { ownerOf } from '../../support/objects.ts'
import { shared } from '../../support/shared.ts'
import { withoutWatching } from './paused.ts'

/** What is known of one watched property of one object. */
interface Watch {
  holder: object
  /** The property as it was or has since been assigned. Undefined while it is inherited. */
  own: PropertyDescriptor | undefined
  onGet: (value: unknown) => unknown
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

function inherited(holder: object, name: string | symbol): PropertyDescriptor | undefined {
  const owner = ownerOf(Object.getPrototypeOf(holder), name)
  return owner && Object.getOwnPropertyDescriptor(owner, name)
}

function createAccessors(name: string | symbol): Accessors {
  const key = Symbol(`pagekeep.${String(name)}`)
  return {
    key,
    get() {
      const { holder, own, onGet } = this[key] ?? {}
      if (!holder) return undefined
      // A getter that makes a token, or loads a session, reads the request for its own ends.
      const read = (): unknown =>
        own ? (own.get?.call(holder) ?? own.value) : Reflect.get(Object.getPrototypeOf(holder) ?? {}, name, holder)
      return onGet?.(withoutWatching(read))
    },
    set(value) {
      const watch = this[key]
      if (!watch) return
      const setter = (watch.own ?? inherited(watch.holder, name))?.set
      if (setter) setter.call(watch.holder, value)
      else {
        if (!watch.own?.enumerable) Object.defineProperty(watch.holder, name, { enumerable: true })
        watch.own = { value, enumerable: true }
      }
    },
  }
}

const accessorsFor = memoize(createAccessors, new Map())

/** Passes each read of a property through `onGet`, whenever it is set. Gives the getter that does so, for `isWatched`. */
export function watchProperty(holder: object, name: string | symbol, onGet: Watch['onGet']): unknown {
  const own = Object.getOwnPropertyDescriptor(holder, name)
  if (own?.configurable === false) return null
  const usual = accessorsFor(name)
  // A second watch reads through the first, so it cannot take its key.
  const { key, get, set } = usual.key in holder ? createAccessors(name) : usual
  Object.defineProperty(holder, key, { value: { holder, own, onGet } satisfies Watch })
  Object.defineProperty(holder, name, { configurable: true, enumerable: own?.enumerable ?? false, get, set })
  return get
}

/** The getters that `watchGetter` has made, each with the key under which it looks for an object's `onGet`. */
const keysOfGetters = shared('keysOfGetters', () => new WeakMap<object, symbol>())

/**
 * `watchProperty`, but where the getter is on `prototype` the object gets no accessor of its own. Code that redefines the
 * property often spreads its own descriptor beside a value, and that throws if there is an accessor in it.
 */
export function watchGetter(holder: object, prototype: object, name: string, onGet: Watch['onGet']): void {
  const owner = Object.hasOwn(holder, name) ? undefined : ownerOf(prototype, name)
  const { get, configurable } = (owner && Object.getOwnPropertyDescriptor(owner, name)) ?? {}
  if (!owner || !get || !configurable) return void watchProperty(holder, name, onGet)
  Object.defineProperty(holder, keysOfGetters.get(get) ?? wrapGetter(owner, name, get), {
    configurable: true,
    value: onGet,
  })
}

function wrapGetter(owner: object, name: string, original: () => unknown): symbol {
  const key = Symbol(`pagekeep.${name}`)
  function get(this: Record<symbol, Watch['onGet'] | undefined>): unknown {
    const onGet = this[key]
    return onGet ? onGet(withoutWatching(() => original.call(this))) : original.call(this)
  }
  keysOfGetters.set(get, key)
  Object.defineProperty(owner, name, { get })
  return key
}

/** False if the property has since been defined over the watch. */
export function isWatched(holder: object, name: string, getter: unknown): boolean {
  const descriptor = Object.getOwnPropertyDescriptor(holder, name)
  return descriptor === undefined || descriptor.get === getter
}

/** Reports each read of a token, or each call if it is a function. */
export function watchToken(holder: object, name: string, onUse: (token: unknown) => void): unknown {
  const noting = (token: unknown): unknown => {
    if (token) onUse(token)
    return token
  }
  return watchProperty(holder, name, (value) =>
    typeof value === 'function'
      ? (...args: unknown[]) => noting(withoutWatching(() => value.apply(holder, args)))
      : noting(value),
  )
}
