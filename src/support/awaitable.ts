export type Awaitable<Value> = Value | Promise<Value>

/** `await` that makes no promise when there is nothing to wait for, so that a hit from memory stays synchronous. */
export function when<Value, Result>(
  value: Awaitable<Value>,
  next: (value: Value) => Awaitable<Result>,
): Awaitable<Result> {
  return value instanceof Promise ? value.then(next) : next(value)
}

/** Catches both a throw and a rejection, again without making a promise. */
export function attempt<Value>(action: () => Awaitable<Value>, recover: (error: unknown) => Value): Awaitable<Value> {
  try {
    const result = action()
    return result instanceof Promise ? result.catch(recover) : result
  } catch (error) {
    return recover(error)
  }
}

export function ignore(): void {}
