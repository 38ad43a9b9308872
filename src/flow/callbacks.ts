import { badInput } from '../support/errors.ts'

/** A promise is truthy whatever it resolves to, so an async veto must fail rather than allow everything. */
export function asAnswer(option: string, result: unknown): boolean {
  if (result instanceof Promise) throw badInput(`the result of ${option}()`, 'true or false', result)
  return Boolean(result)
}

export function asText(option: string, result: unknown): string {
  if (typeof result === 'string' || typeof result === 'number' || typeof result === 'boolean') return String(result)
  throw badInput(`the result of ${option}()`, 'text', result)
}
