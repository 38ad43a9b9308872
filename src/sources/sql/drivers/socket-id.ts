const ids = new WeakMap<object, number>()
let count = 0

/** With a socket of the app's making, the host and port say nothing of where a connection leads. This tells them apart. */
export function socketIdOf(stream: object | undefined): number | undefined {
  if (!stream) return undefined
  if (!ids.has(stream)) ids.set(stream, ++count)
  return ids.get(stream)
}
