import type { CacheContext } from '../../model/context.ts'
import { show } from '../../support/errors.ts'
import { shared } from '../../support/shared.ts'
import { type Copy, viewContext } from '../../tracking/files/templates.ts'

export type Compiled = (this: unknown, locals?: unknown, ...rest: unknown[]) => unknown

const hooked = shared('hookedEngines', () => new WeakSet<object>())

function unsupported(caller: string, takes: string, lacking: string): TypeError {
  return new TypeError(
    `pagekeep: ${caller} takes ${takes}. What it got has no ${lacking}, so it is something else or a version that cannot be tracked`,
  )
}

/** The engine, once it is known to have each of these methods. A name may be a path, as in `cache.reset`. */
export function withMethods<Engine>(caller: string, takes: string, given: unknown, methods: string[]): Engine {
  for (const method of methods) {
    const found = method.split('.').reduce((holder, name) => Object(holder)[name], given)
    if (typeof found !== 'function') throw unsupported(caller, takes, `method ${show(method)}`)
  }
  return given as Engine
}

/** Runs `install` the first time that it sees this engine. */
export function hookOnce(engine: object, install: () => void): void {
  if (hooked.has(engine)) return
  install()
  hooked.add(engine)
}

/** `import * as pug` gives a frozen view of the module that the engine itself calls. */
export function moduleOf(given: unknown): unknown {
  return Object(given).default ?? given
}

/** The same template, but each render of it depends on these files. */
export function tracking(template: Compiled, copies: (Copy | undefined)[]): Compiled {
  return new Proxy(template, {
    apply(target, self, args: Parameters<Compiled>) {
      const context = viewContext(args[0])
      for (const copy of copies) copy?.useIn(context)
      return Reflect.apply(target, self, args)
    },
  })
}

/** EJS and Pug are hooked through their exported `compile`, which works only while they call it that way themselves. */
export function requireCall(caller: string, takes: string, engine: { compile: unknown }, render: () => void): void {
  const { compile } = engine
  let wasCalled = false
  engine.compile = (): Compiled => {
    wasCalled = true
    return () => ''
  }
  try {
    render()
  } finally {
    engine.compile = compile
  }
  if (!wasCalled) throw unsupported(caller, takes, "'render' that goes through its 'compile'")
}

const CALLS = ['tag', 'expireIn', 'expireAt', 'dependOn', 'abandon', 'add', 'hole'] as const

/** Calls the context, and gives what the template should print. */
type Control = (context: CacheContext, args: unknown[]) => string

/** The context's methods, for engines whose templates cannot call one: `cacheTag`, `cacheExpireIn` and so on. */
export const controls: [name: string, control: Control][] = CALLS.map((call) => [
  `cache${call.charAt(0).toUpperCase()}${call.slice(1)}`,
  (context, args) => String(Reflect.apply(context[call], context, args)),
])
