import { onTestFinished, vi } from 'vitest'
import * as commands from '../../../../../src/sources/mongodb/commands.ts'
import * as tags from '../../../../../src/sources/mongodb/tags.ts'
import * as values from '../../../../../src/sources/mongodb/values.ts'
import { Operation } from '../../../../../src/sources/operation.ts'
import * as patch from '../../../../../src/sources/patch.ts'
import { requireInstalled } from '../versions.ts'

/*
 * Mistakes that a tracker could make. Each is put in by wrapping our own functions, until the test ends. `scenario` must then
 * find `page` wrong, on the package `on` or else on mongodb 5.
 */

function wrap(holder, name, replace) {
  const original = holder[name]
  const spy = vi.spyOn(holder, name).mockImplementation(replace(original))
  onTestFinished(() => spy.mockRestore())
}

/** `change(patchAs, holder, wrapper)` takes the place of our patch of each method of this name. */
function changePatch(method, change) {
  wrap(
    patch.Patches.prototype,
    'method',
    (original) =>
      function (holder, name, wrapper) {
        const patchAs = (holder, wrapper) => original.call(this, holder, name, wrapper)
        return name === method ? change(patchAs, holder, wrapper) : patchAs(holder, wrapper)
      },
  )
}

/** The field is not seen in commands, stages, indexes or a collection's options. */
const overlook = (field) => () =>
  wrap(values, 'fieldsOf', (original) => (value) => {
    const { [field]: _, ...rest } = original(value)
    return rest
  })

const changeCommands = (change) =>
  wrap(commands, 'effectsOf', (original) => (name, command) => original(name, change(command)))

/** The stage is seen only at the top of a pipeline. */
const overlookNested = (stage) => () => {
  const without = (value) => JSON.parse(JSON.stringify(value, (key, each) => (key === stage ? undefined : each)))
  const topOnly = (each) => Object.fromEntries(Object.entries(each).map(([name, operand]) => [name, without(operand)]))
  changeCommands((command) => ({ ...command, pipeline: command.pipeline?.map(topOnly) }))
}

const neverInDoubt = () =>
  wrap(
    Operation.prototype,
    'enter',
    (original) =>
      function (transaction, state) {
        return original.call(this, transaction, state === 'in-doubt' ? 'committed' : state)
      },
  )

export const mistakes = [
  {
    name: 'the context taken in Connection.command',
    scenario: 'documents',
    page: /post/,
    make: () =>
      changePatch('command', (patchAs, holder, wrapper) => {
        let server
        patchAs(holder, function (original, args) {
          server = this
          return original.apply(this, args)
        })
        patchAs(requireInstalled('mongodb-5/lib/cmap/connection').Connection.prototype, function (original, args) {
          return server ? wrapper.call(server, original.bind(this), args) : original.apply(this, args)
        })
      }),
  },
  {
    name: 'callbacks not bound',
    on: 'mongodb-4.5',
    scenario: 'reads in callbacks',
    page: /reply/,
    make() {
      for (const name of ['bound', 'bindCallbacks']) wrap(patch, name, () => (given) => given)
    },
  },
  {
    name: 'a DocumentSequence taken for an empty list',
    on: 'mongodb-7',
    scenario: 'bulk writes',
    page: /items/,
    make: () =>
      changeCommands((command) =>
        Object.fromEntries(Object.entries(command).map(([name, value]) => [name, value?.documents ? [] : value])),
      ),
  },
  {
    name: "Mongoose's queue not watched",
    on: 'mongoose-7',
    scenario: 'queued commands',
    page: /queued/,
    make: () => changePatch('_shouldBufferCommands', () => {}),
  },
  {
    name: 'sessions not followed',
    scenario: 'transactions',
    page: /accounts/,
    make: () =>
      changePatch('command', (patchAs, holder, wrapper) =>
        patchAs(holder, function (original, [namespace, command, options, callback]) {
          const send = (...args) => original.call(this, namespace, command, options, args[3])
          return wrapper.call(this, send, [namespace, command, { ...options, session: undefined }, callback])
        }),
      ),
  },
  ...['$lookup', '$unionWith', '$graphLookup'].map((stage) => ({
    name: `a nested ${stage} not seen`,
    scenario: 'joins',
    page: stage,
    make: overlookNested(stage),
  })),
  ...['$out', '$merge'].map((stage) => ({
    name: `${stage} taken for a read`,
    scenario: 'writing stages',
    page: stage,
    make: overlook(stage),
  })),
  {
    name: 'a view of a view not followed',
    scenario: 'views',
    page: 'a view of a view',
    make: () =>
      wrap(values, 'inputsOf', (original) => (value) => {
        const inputs = original(value)
        return { ...inputs, joined: inputs.joined.filter((name) => !name.endsWith('_view')) }
      }),
  },
  { name: 'a cap not seen', scenario: 'capped collections', page: /log/, make: overlook('capped') },
  { name: 'a collation not seen', scenario: 'collations', page: /collation/, make: overlook('collation') },
  {
    name: 'Decimal128 1.0 not taken as 1',
    scenario: 'number types',
    page: 'a Decimal128',
    make: () =>
      wrap(
        values,
        'keysMatching',
        (original) => (filter, collation) =>
          filter?._id?._bsontype === 'Decimal128' ? [String(filter._id)] : original(filter, collation),
      ),
  },
  {
    name: "a failed query's page stored",
    scenario: 'failed queries',
    page: 'a fallback',
    make: () => wrap(Operation.prototype, 'fail', () => () => {}),
  },
  { name: 'a TTL index not seen', scenario: 'TTL indexes', page: 'offers', make: overlook('expireAfterSeconds') },
  {
    name: '`w: 0` taken as done',
    on: 'mongodb-6',
    scenario: 'unacknowledged writes',
    page: 'unacknowledged',
    make: neverInDoubt,
  },
  { name: 'a timeout taken as the end of a write', scenario: 'timeouts', page: 'timed_out', make: neverInDoubt },
  ...['create', 'createIndexes'].map((command) => ({
    name: `${command} taken for a write`,
    scenario: "an app's start",
    page: 'started',
    fault: 'invalidated',
    make: () =>
      wrap(
        commands,
        'effectsOf',
        (original) => (name, given) => (name === command ? { write: commands.UNKNOWN.write } : original(name, given)),
      ),
  })),
  {
    name: "a rename's target not heard",
    scenario: "another program's writes",
    options: { listen: true },
    page: /heard/,
    make: () => wrap(tags, 'writeOf', (original) => (changes, also) => original(changes.slice(0, 1), also)),
  },
]
