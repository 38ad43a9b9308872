/** One listener serves all stores, since Node warns of more than ten. */
const waiting = new Set<() => void>()

function onExit(): void {
  for (const action of waiting) action()
}

/** Sets whether `action` runs when the process exits. */
export function runAtExit(action: () => void, isNeeded: boolean): void {
  const before = waiting.size
  if (isNeeded) waiting.add(action)
  else waiting.delete(action)
  // First, because lmdb closes its files in a listener of its own.
  if (before === 0 && waiting.size > 0) process.prependListener('exit', onExit)
  if (before > 0 && waiting.size === 0) process.off('exit', onExit)
}
