import { internalsOf } from '../../src/internals.ts'
import { SourceHost } from '../../src/sources/host.ts'
import { Instrumentation, instrument } from '../../src/sources/instrumentation.ts'
import { Operation } from '../../src/sources/operation.ts'

/** A source with no library behind it, which uses the seam as a real one does. Its tables hold one number each. */
export function madeUpSource(cache, settings = {}) {
  const host = new SourceHost(internalsOf(cache, 'madeUpSource()'), 'sql', settings)
  const install = () => () => {}
  const instrumentation = instrument(host, {}, () => new Instrumentation(), install)
  const values = new Map()
  const tagsOf = (table) => [host.tags.collection(table)]
  return {
    read(table) {
      new Operation(instrumentation).read({ tags: tagsOf(table) })
      return values.get(table) ?? 0
    },
    /** Adds one, and resolves when the app would get its result. */
    async write(table) {
      const operation = new Operation(instrumentation)
      const transaction = operation.begin()
      const value = (values.get(table) ?? 0) + 1
      values.set(table, value)
      operation.write({ tags: (isIgnored) => (isIgnored(table) ? [] : tagsOf(table)), names: [table] }, transaction)
      await instrumentation.inTime(operation.enter(transaction, 'committed'))
      return value
    },
  }
}
