/** The calls that led somewhere. Taking one costs some microseconds, and reading it as many again. */
export type Trace = { stack?: unknown }

/** Takes the calls that led to `callee`, or to here. */
export function trace(depth: number, callee: (...args: never[]) => unknown = trace): Trace {
  const { stackTraceLimit } = Error
  const taken: Trace = {}
  // `Error` may be frozen.
  Reflect.set(Error, 'stackTraceLimit', depth)
  Error.captureStackTrace(taken, callee)
  Reflect.set(Error, 'stackTraceLimit', stackTraceLimit)
  return taken
}

const asTheyAre = (_error: Error, sites: NodeJS.CallSite[]): NodeJS.CallSite[] => sites

/** Innermost first. There are none where `Error` is frozen. */
export function sitesOf(taken: Trace): NodeJS.CallSite[] {
  const { prepareStackTrace } = Error
  Reflect.set(Error, 'prepareStackTrace', asTheyAre)
  const { stack } = taken
  Reflect.set(Error, 'prepareStackTrace', prepareStackTrace)
  return Array.isArray(stack) ? stack : []
}
