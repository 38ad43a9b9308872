/*
 * A process may hold several copies of the package: two installs, a bundle beside an install, or both builds. They work
 * as one by keeping their state here. Copies of different releases meet here too, so the version in the key must rise
 * whenever a shared value, or an object that is reached through one, changes in a way that an earlier copy cannot use.
 */
const KEY = Symbol.for('pagekeep.shared.v2')

function registry(): Map<string, unknown> {
  if (!(KEY in globalThis)) Reflect.defineProperty(globalThis, KEY, { value: new Map() })
  // If `globalThis` is frozen, this copy keeps to itself.
  return Reflect.get(globalThis, KEY) ?? new Map()
}

/** The value that all copies have under this name. The first to ask creates it. */
export function shared<Value>(name: string, create: () => Value): Value {
  const values = registry()
  if (!values.has(name)) values.set(name, create())
  return values.get(name) as Value
}

/** Makes `instanceof` true for every copy's instances of this class, which must have no subclass. */
export function shareInstances(name: string, type: { prototype: object }): void {
  const mark = shared(`class ${name}`, () => Symbol(`pagekeep.${name}`))
  Object.defineProperty(type.prototype, mark, { value: true })
  Object.defineProperty(type, Symbol.hasInstance, {
    value: (value: unknown) => typeof value === 'object' && value !== null && mark in value,
  })
}
