// A named import would collide with the `createRequire` that people put at the top of a bundle.
import nodeModule from 'node:module'
import { isAbsolute, resolve } from 'node:path'
import { fileURLToPath } from 'node:url'
import { sitesOf, trace } from './stack.ts'

/** Read from the stack, the one source that an ES module, CommonJS and a bundle of either kind all have. */
function findOwnFile(): string | undefined {
  const taken = trace(1)
  const name = sitesOf(taken)[0]?.getFileName() ?? /^\s*at .*? \((.+):\d+:\d+\)$/m.exec(String(taken.stack))?.[1]
  const file = name?.startsWith('file:') ? fileURLToPath(name) : name
  return file && isAbsolute(file) ? file : undefined
}

/** This file, or the bundle that holds it. Code that has no file is taken to lie in the working directory. */
export const OWN_FILE: string = findOwnFile() ?? resolve('index.js')

/** The `require` that a file would have, by default one of pagekeep's. Bundlers do not follow it. */
export function requireFrom(file: string = OWN_FILE): NodeJS.Require {
  return nodeModule.createRequire(file)
}

/** Empty for a file that is in no package. */
export function packageNameOf(file: string): string {
  return /.*node_modules\/((?:@[^/]+\/)?[^/]+)/.exec(file.replaceAll('\\', '/'))?.[1] ?? ''
}

/** Loads an optional peer dependency, or says how to install it. */
export function requirePeer<Module>(name: string, neededBy: string): Module {
  const require = requireFrom()
  try {
    require.resolve(name)
  } catch (cause) {
    throw new Error(`pagekeep: ${neededBy} needs the package ${name}. Install it with: npm install ${name}`, { cause })
  }
  return require(name) as Module
}
