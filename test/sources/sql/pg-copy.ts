import { createRequire } from 'node:module'

const require = createRequire(import.meta.url)
const isPg = (file) => /node_modules[\\/]pg(-pool)?[\\/]/.test(file)

/** A new copy of pg, as another process would have. Tracking one copy sees nothing that is sent through another. */
export function copyOfPg() {
  const loaded = Object.entries(require.cache).filter(([file]) => isPg(file))
  for (const [file] of loaded) delete require.cache[file]
  const copy = require('pg')
  for (const file of Object.keys(require.cache).filter(isPg)) delete require.cache[file]
  Object.assign(require.cache, Object.fromEntries(loaded))
  return copy
}
