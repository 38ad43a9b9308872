import { AsyncResource } from 'node:async_hooks'

export type Method<Self> = (this: Self, ...args: unknown[]) => unknown

/** What is called in place of a method. */
export type Wrapper<Self> = (this: Self, original: Method<Self>, args: unknown[]) => unknown

/** A library lacks something that its patch relies on. The message lists what. */
export class MissingInternals extends Error {}

/** Checks a library's internals. A look-alike, or another version, would otherwise be patched to no effect. */
export function needs(holder: unknown, ...names: readonly string[]): void {
  const missing = names.filter((name) => !(name in Object(holder)))
  if (missing.length > 0) throw new MissingInternals(missing.join(', '))
}

/** Replaces a library's methods, and can put them all back. */
export class Patches {
  readonly #undo: (() => void)[] = []
  #isActive = true

  /** A method that is not there is left alone. */
  method<Self>(holder: object, name: PropertyKey, wrapper: Wrapper<Self>): void {
    const original = Reflect.get(holder, name) as Method<Self>
    if (typeof original !== 'function') return
    const own = Object.getOwnPropertyDescriptor(holder, name)
    const isActive = (): boolean => this.#isActive
    function value(this: Self, ...args: unknown[]): unknown {
      return isActive() ? wrapper.call(this, original, args) : original.apply(this, args)
    }
    Object.defineProperties(value, { name: { value: original.name }, length: { value: original.length } })
    Object.defineProperty(holder, name, { configurable: true, writable: true, enumerable: own?.enumerable, value })
    this.#undo.push(() => {
      // Another library may have wrapped ours since, which then stays in its chain and does nothing.
      if (Reflect.get(holder, name) !== value) return
      if (own) Object.defineProperty(holder, name, own)
      else Reflect.deleteProperty(holder, name)
    })
  }

  /** Adds a step to `undo`. */
  onUndo(step: () => void): void {
    this.#undo.push(step)
  }

  readonly undo = (): void => {
    this.#isActive = false
    for (const undo of this.#undo.splice(0).reverse()) undo()
  }
}

/** A pool calls back in the async context of whoever released the connection, so each callback is tied to its caller's. */
export function bindCallbacks(args: unknown[]): unknown[] {
  return args.map((arg) => (typeof arg === 'function' ? bound(arg as Method<unknown>) : arg))
}

/** `AsyncResource.bind`, less the property definitions that make it slow. */
export function bound<Self>(callback: Method<Self>): Method<Self> {
  const resource = new AsyncResource('pagekeep.source')
  return function (...args) {
    return resource.runInAsyncScope(callback, this, ...args)
  }
}
