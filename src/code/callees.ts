import { types } from 'node:util'
import type { AnyFunction, Internals } from './inspect.ts'

/** A name and the members taken from it, as in `controllers.posts.show`. */
const REFERENCE = /(?<![\w$])(?<!\w\.)[A-Za-z_$][\w$]*(?:\??\.[A-Za-z_$][\w$]*)*/g
const MAX_LIST = 50

/** The functions that `fn` names in its own source text, found in its innermost `depth` scopes. */
export function calleesOf(fn: AnyFunction, { target, scopes }: Internals, depth: number): AnyFunction[] {
  if (typeof target === 'function') return [target as AnyFunction]
  const references = [...new Set(Function.prototype.toString.call(fn).match(REFERENCE))].map((text) =>
    text.split(/\??\./),
  )
  const unresolved = new Set(references.map(([name = '']) => name))
  const variables = new Map<string, unknown>()
  for (const scope of scopes.slice(0, depth)) {
    for (const [name, value] of scope(unresolved)) {
      variables.set(name, value)
      unresolved.delete(name)
    }
  }
  return references.flatMap(([name = '', ...members]) => functionsAlong(variables.get(name), members))
}

/** A list counts as its items, which is how composed middleware is held. */
function functionsAlong(value: unknown, [member, ...rest]: string[]): AnyFunction[] {
  if (types.isProxy(value)) return []
  const here = (Array.isArray(value) ? value.slice(0, MAX_LIST) : [value]).filter((each) => typeof each === 'function')
  return member === undefined ? here : [...here, ...functionsAlong(peek(value, member), rest)]
}

/** Reads a property without running the app's getters. Those that compilers write for a module's exports are safe. */
function peek(value: unknown, name: string): unknown {
  for (let owner = value; Object(owner) === owner && !types.isProxy(owner); owner = Object.getPrototypeOf(owner)) {
    const descriptor = Object.getOwnPropertyDescriptor(owner, name)
    if (!descriptor) continue
    const isModule =
      Object.hasOwn(owner as object, '__esModule') || Object.prototype.toString.call(owner) === '[object Module]'
    return isModule ? (owner as Record<string, unknown>)[name] : descriptor.value
  }
  return undefined
}
