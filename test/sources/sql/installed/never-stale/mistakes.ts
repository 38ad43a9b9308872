import { onTestFinished, vi } from 'vitest'
import * as patch from '../../../../../src/sources/patch.ts'
import { Connection } from '../../../../../src/sources/sql/connection.ts'
import { Database } from '../../../../../src/sources/sql/database.ts'
import { rowTag } from '../../../../../src/sources/sql/tags.ts'
import { Transaction } from '../../../../../src/sources/transaction.ts'

/* Mistakes that a tracker could make. Each is put in by wrapping our own functions, until the test ends. */

function wrap(holder, name, replace) {
  const original = holder[name]
  const spy = vi.spyOn(holder, name).mockImplementation(replace(original))
  onTestFinished(() => spy.mockRestore())
}

/** `change(effects, sql)` gives the members to replace. */
function changeEffects(change) {
  wrap(
    Database.prototype,
    'effectsOf',
    (original) =>
      function (sql) {
        const effects = original.call(this, sql)
        const changed = change(effects, sql ?? '')
        return new Proxy(effects, {
          get: (_, name) => changed[name] ?? effects[name]?.bind?.(effects) ?? effects[name],
        })
      },
  )
}

const isPadded = (value) => /^0\d+$/.test(value)

export const mistakes = [
  {
    name: 'callbacks not bound',
    needsCallbacks: true,
    make() {
      for (const name of ['bound', 'bindCallbacks']) wrap(patch, name, () => (given) => given)
    },
  },
  {
    name: "'07' not taken as 7",
    make: () =>
      changeEffects((effects) => ({
        writes(params, isIgnored) {
          const padded = Array.isArray(params) && params.find(isPadded)
          if (!padded) return effects.writes(params, isIgnored)
          const plain = params.map((value) => (value === padded ? Number(value) : value))
          return effects.writes(plain, isIgnored).map((tag) => tag.replace(RegExp(`:${Number(padded)}$`), `:${padded}`))
        },
      })),
  },
  {
    name: 'a missing row not tied to its table',
    make: () =>
      changeEffects((effects, sql) => ({
        reads(params, result) {
          const [, table] = /^SELECT \* FROM (\w+) WHERE id = \S+$/.exec(sql) ?? []
          const isMissing = table && result?.rows.length === 0 && params?.length === 1
          return isMissing ? [rowTag(table, [String(Number(params[0]))])] : effects.reads(params, result)
        },
      })),
  },
  {
    name: 'a render not dated from the start of its transaction',
    needsSnapshot: true,
    make: () => wrap(Transaction.prototype, 'noteRead', () => () => {}),
  },
  {
    name: 'clearing before the commit',
    make: () =>
      wrap(
        Connection.prototype,
        'end',
        (original) =>
          function (query, outcome) {
            return original.call(
              this,
              query,
              outcome instanceof Promise ? outcome : { ...outcome, inTransaction: false },
            )
          },
      ),
  },
]
