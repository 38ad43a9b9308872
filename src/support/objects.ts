/**
 * `target[name] = method`, for objects that live for one request. V8 puts a function literal that is assigned straight to
 * a property in the old generation, where it keeps the whole request alive until the next full collection.
 */
export function setMethod<Target, Name extends keyof Target>(target: Target, name: Name, method: Target[Name]): void {
  target[name] = method
}

/** The first in an object's prototype chain, itself included, that has this property as its own. */
export function ownerOf(object: object | null | undefined, name: PropertyKey): object | undefined {
  if (!object) return undefined
  return Object.hasOwn(object, name) ? object : ownerOf(Object.getPrototypeOf(object), name)
}

/**
 * Makes an object a plain dictionary, by removing a property and putting it back. `name` is one of its ordinary properties,
 * and not the last. Express changes the prototype of each request and response, after which an older V8 copies the object's
 * whole layout for every property that is added, and looks each one that is read up afresh.
 */
export function makeDictionary(object: object, name: string): void {
  const own = Object.getOwnPropertyDescriptor(object, name)
  if (own?.configurable && Reflect.deleteProperty(object, name)) Object.defineProperty(object, name, own)
}

/** Tells a library's object by its shape, where the library is no dependency. */
export function hasMethods(value: unknown, ...names: readonly string[]): boolean {
  return names.every((name) => typeof (value as Record<string, unknown> | undefined)?.[name] === 'function')
}
