import { inspect } from 'node:util'
import { memoize } from '../../support/memoize.ts'
import { shared } from '../../support/shared.ts'

/*
 * Tells which names are read from an object such as `req.headers`, which must go on behaving as a plain one. A Proxy around
 * it would break `structuredClone`. So its values become accessors, and a Proxy as its prototype sees the absent names.
 */

export interface ReadListener {
  /** `isPresent` is false for a name that the object lacks, or has only from its prototype. */
  read(name: string, isPresent: boolean): void
}

/** Its subclass's private fields land on the object that is given. */
class OnObject {
  constructor(object: object) {
    // biome-ignore lint/correctness/noConstructorReturn: that is what puts the fields there.
    return object
  }
}

/** A private field, because `new Headers()` throws on an object with a symbol among its keys. */
class OwnWatched extends OnObject {
  #listener: ReadListener | undefined

  constructor(object: object, listener: ReadListener) {
    super(object)
    this.#listener = listener
  }

  static has(object: object): boolean {
    return #listener in object
  }

  /** `receiver` is the object, or one that inherits from it. */
  static listenerOf(receiver: unknown): ReadListener | undefined {
    if (typeof receiver !== 'object' || receiver === null) return undefined
    return #listener in receiver ? receiver.#listener : OwnWatched.listenerOf(Object.getPrototypeOf(receiver))
  }

  static copy<Given extends object>(object: Given): Given {
    if (!(#listener in object)) return { ...object }
    const listener = object.#listener
    object.#listener = undefined
    const copy: Given = { ...object }
    object.#listener = listener
    return copy
  }
}

/** A private field belongs to one class, so all copies of the package use the same one. */
const Watched = shared('Watched', () => OwnWatched)

/** V8 keeps accessors in the old generation, along with all that they refer to, so these must not refer to the request. */
function accessorFor(name: string, initial: unknown): PropertyDescriptor {
  let value = initial
  return {
    get(): unknown {
      Watched.listenerOf(this)?.read(name, true)
      return value
    },
    set(given: unknown): void {
      if (Watched.has(this) || Object.hasOwn(this, name)) value = given
      else Object.defineProperty(this, name, { value: given, configurable: true, enumerable: true, writable: true })
    },
  }
}

export const isWatchedObject = Watched.has

/** A copy of an object's own values, whose making is not a read. */
export const plainCopy = Watched.copy

/** The object itself if it is not watched, and else a copy. */
export function unwatched<Given extends object>(object: Given): Given {
  return Watched.has(object) ? plainCopy(object) : object
}

function printValues(this: object): object {
  return plainCopy(this)
}

/** Stands in for no prototype. Libraries take an object for plain if its prototype's own `constructor` is `Object`. */
const NO_PROTOTYPE = Object.create(null, {
  constructor: { value: Object, configurable: true, writable: true },
}) as object

/** The watched object itself must not seem to have that constructor. */
const isHidden = (prototype: object, name: string | symbol): boolean =>
  prototype === NO_PROTOTYPE && name === 'constructor'

const SEES_ABSENT_NAMES: ProxyHandler<object> = {
  get(prototype, name, receiver): unknown {
    if (typeof name === 'string') Watched.listenerOf(receiver)?.read(name, false)
    if (isHidden(prototype, name) && receiver !== proxyOf(prototype)) return undefined
    // Node would print each accessor as `[Getter/Setter]`.
    return Reflect.get(prototype, name, receiver) ?? (name === inspect.custom ? printValues : undefined)
  },
  has: (prototype, name) => !isHidden(prototype, name) && name in prototype,
}

const proxyOf = memoize((prototype: object): object => new Proxy(prototype, SEES_ABSENT_NAMES), new WeakMap())

/** Watches an object in place. `listen` is given the names that it has, less those that `isInternal`. */
export function watchObject(
  object: unknown,
  listen: (names: string[]) => ReadListener,
  isInternal?: (name: string) => boolean,
): void {
  if (typeof object !== 'object' || object === null || Watched.has(object) || !Object.isExtensible(object)) return
  const names: string[] = []
  for (const name of Object.keys(object)) {
    const own = Object.getOwnPropertyDescriptor(object, name)
    if (!own?.configurable || !own.writable || isInternal?.(name)) continue
    names.push(name)
    Object.defineProperty(object, name, accessorFor(name, own.value))
  }
  new Watched(object, listen(names))
  Object.setPrototypeOf(object, proxyOf(Object.getPrototypeOf(object) ?? NO_PROTOTYPE))
}
