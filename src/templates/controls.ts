import type { CacheContext } from '../context/api.ts'

const CALLS = ['tag', 'expireIn', 'expireAt', 'dependOn', 'abandon', 'add', 'hole'] as const

/** Calls the context, and gives what the template should print. */
type Control = (context: CacheContext, args: unknown[]) => string

/** The context's methods, for engines whose templates cannot call one: `cacheTag`, `cacheExpireIn` and so on. */
export const controls: [name: string, control: Control][] = CALLS.map((call) => [
  `cache${call.charAt(0).toUpperCase()}${call.slice(1)}`,
  (context, args) => String(Reflect.apply(context[call], context, args)),
])
