import { shared } from '../../src/support/shared.ts'

/*
 * Copies of the package share their state and some of their code, and the first to be loaded provides it. A built copy in a
 * worker would so take the source's place in every later file, and which files those are differs from run to run. It is
 * therefore refused as it loads. A quick test of the built package runs it in a child process.
 */

shared('test.oneCopy', () => {
  const registry = globalThis[Symbol.for('pagekeep.shared.v2')]
  registry.has = (name) => {
    const caller = new Error().stack.split('\n')[2]
    if (!caller.includes('/src/support/shared.ts'))
      throw new Error(`A test loaded a second copy of the package into a worker that test files share:\n${caller}`)
    return Map.prototype.has.call(registry, name)
  }
})
