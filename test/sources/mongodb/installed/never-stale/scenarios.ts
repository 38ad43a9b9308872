import { vi } from 'vitest'
import { barrier } from '../../../../support/time.ts'

/*
 * A scenario has collections of its own, `pages` that read them and `writes` that change them. Each function is given the
 * tools of run.ts. A write also gets `id`, which is one of `IDS`, and `n`, a number that no other write has.
 *
 *   isLate       Its writes take effect after they have returned, so its pages are given time to follow.
 *   keepsPages   Its writes must invalidate none of its pages.
 */

export const IDS = [1, 2, 3]

const fill = (collection, fields = (_id) => ({})) =>
  collection.insertMany(IDS.map((_id) => ({ _id, n: 0, ...fields(_id) })))
const filled =
  (...names) =>
  ({ c }) =>
    Promise.all(names.map((name) => fill(c(name))))
const all =
  (name, filter = {}) =>
  ({ c }) =>
    c(name).find(filter, { batchSize: 2 }).sort({ _id: 1 }).toArray()
const one =
  (name, _id, options = {}) =>
  ({ c }) =>
    c(name).findOne({ _id }, options)
const eachOf = (name) => Object.fromEntries(IDS.map((id) => [`${name} ${id}`, one(name, id)]))
const set =
  (name) =>
  ({ c, id, n }, options = {}) =>
    c(name).updateOne({ _id: id }, { $set: { n } }, options)
const aggregate =
  (name, ...stages) =>
  ({ c }) =>
    c(name).aggregate(stages).toArray()
const lookUp = (from, ...pipeline) => ({ $lookup: { from, pipeline, as: from } })

/** Has the server mistreat one kind of command until `work` ends. */
async function withFailPoint({ admin }, data, work) {
  await admin.command({ configureFailPoint: 'failCommand', mode: 'alwaysOn', data })
  await work().finally(() => admin.command({ configureFailPoint: 'failCommand', mode: 'off' }))
}

/** The server sits on a write for which its client does not wait, and pages are rendered meanwhile. */
function lateWrite(name, clientOptions) {
  const slow = { failCommands: ['update'], blockConnection: true, blockTimeMS: 400 }
  async function write(tools) {
    const { connect, visit, c, id, n } = tools
    const client = await connect(clientOptions)
    await withFailPoint(tools, slow, async () => {
      await set(name)({ ...tools, c: (name) => client.db().collection(name) }).catch((error) => {
        if (!/timed out/.test(error.message)) throw error
      })
      await visit()
      await until(() => c(name).findOne({ _id: id, n }))
    })
  }
  return { isLate: true, setUp: filled(name), pages: { [name]: all(name) }, writes: { write } }
}

const until = (check) => vi.waitUntil(check, { timeout: 15_000, interval: 25 })

const inTransaction = (end) => async (tools) => {
  const session = tools.client.startSession()
  session.startTransaction()
  await set('accounts')(tools, { session })
  await tools.visit()
  await session[end]()
  await session.endSession()
}

/** Only version 4 of the driver takes callbacks. */
function replyTo(_id, tools) {
  const reply = (thread) => one('replies', thread._id)(tools)
  const threads = tools.c('threads')
  if (threads.findOne.length < 3) return threads.findOne({ _id }).then(reply)
  return new Promise((resolve, reject) =>
    threads.findOne({ _id }, (error, thread) => (error ? reject(error) : resolve(reply(thread)))),
  )
}

const CASE_BLIND = { locale: 'en', strength: 2 }

export const scenarios = {
  documents: {
    setUp: filled('posts'),
    pages: {
      ...eachOf('posts'),
      'a missing post': one('posts', 4),
      'posts by $in': all('posts', { _id: { $in: [2, 3, 4] } }),
      'posts by a filter': all('posts', { n: { $gt: 0 } }),
      'a count of posts': ({ c }) => c('posts').countDocuments(),
    },
    writes: {
      update: set('posts'),
      updateMany: ({ c, id, n }) => c('posts').updateMany({ _id: { $gte: id } }, { $inc: { n } }),
      findOneAndReplace: ({ c, id, n }) => c('posts').findOneAndReplace({ _id: id }, { n }),
      async 'insert or delete'({ c, n }) {
        if ((await c('posts').deleteOne({ _id: 4 })).deletedCount === 0) await c('posts').insertOne({ _id: 4, n })
      },
    },
  },
  'reads in callbacks': {
    setUp: filled('threads', 'replies'),
    pages: Object.fromEntries(IDS.map((id) => [`reply ${id}`, (tools) => replyTo(id, tools)])),
    writes: { update: set('replies') },
  },
  'bulk writes': {
    setUp: filled('items'),
    pages: eachOf('items'),
    writes: {
      bulkWrite: ({ c, id, n }) =>
        c('items').bulkWrite([
          { deleteOne: { filter: { _id: id } } },
          { insertOne: { document: { _id: id, n } } },
          { updateOne: { filter: { _id: 1 + (id % 3) }, update: { $set: { n } } } },
        ]),
    },
  },
  transactions: {
    setUp: filled('accounts'),
    pages: { accounts: all('accounts', { _id: { $in: IDS } }) },
    writes: { commit: inTransaction('commitTransaction'), abort: inTransaction('abortTransaction') },
  },
  joins: {
    setUp: filled('outer', 'middle', 'looked', 'united', 'graphed'),
    pages: {
      $lookup: aggregate('outer', { $match: { _id: 1 } }, lookUp('middle', lookUp('looked'))),
      $unionWith: aggregate('outer', { $facet: { both: [lookUp('middle', { $unionWith: 'united' })] } }),
      $graphLookup: aggregate('outer', {
        $unionWith: {
          coll: 'middle',
          pipeline: [
            {
              $graphLookup: {
                from: 'graphed',
                startWith: '$_id',
                connectFromField: 'none',
                connectToField: '_id',
                as: 'found',
              },
            },
          ],
        },
      }),
    },
    writes: { looked: set('looked'), united: set('united'), graphed: set('graphed') },
  },
  'writing stages': {
    setUp: filled('source', 'replaced', 'merged'),
    pages: { $out: one('replaced', 1), $merge: one('merged', 1) },
    writes: {
      $out: (tools) => aggregate('source', { $set: { n: tools.n } }, { $out: 'replaced' })(tools),
      $merge: (tools) => aggregate('source', { $set: { n: tools.n } }, { $merge: { into: 'merged' } })(tools),
    },
  },
  views: {
    async setUp({ db, c }) {
      await fill(c('viewed'))
      await db.createCollection('inner_view', { viewOn: 'viewed', pipeline: [] })
      await db.createCollection('outer_view', { viewOn: 'inner_view', pipeline: [] })
    },
    pages: { 'a view': all('inner_view'), 'a view of a view': all('outer_view') },
    writes: { update: set('viewed') },
  },
  'capped collections': {
    setUp: async ({ db }) => fill(await db.createCollection('log', { capped: true, size: 4096, max: IDS.length })),
    pages: eachOf('log'),
    writes: { insert: ({ c, n }) => c('log').insertOne({ _id: n }) },
  },
  collations: {
    async setUp({ db, c }) {
      await db.createCollection('blind', { collation: CASE_BLIND })
      for (const name of ['blind', 'exact']) await c(name).insertOne({ _id: 'ann' })
    },
    pages: {
      "a collection's collation": one('blind', 'ANN'),
      "a query's collation": one('exact', 'ANN', { collation: CASE_BLIND }),
    },
    writes: { update: (tools) => Promise.all(['blind', 'exact'].map((name) => set(name)({ ...tools, id: 'ann' }))) },
  },
  'number types': {
    setUp: filled('prices'),
    pages: {
      'a Decimal128': (tools) => one('prices', tools.driver.Decimal128.fromString('1.0'))(tools),
      'a Long': (tools) => one('prices', tools.driver.Long.fromNumber(1))(tools),
    },
    writes: { update: (tools) => set('prices')({ ...tools, id: 1 }) },
  },
  'failed queries': {
    setUp: filled('flaky'),
    pages: {
      'a fallback': ({ c }) =>
        c('flaky')
          .distinct('n')
          .catch(() => 'Sorry'),
    },
    writes: {
      outage: (tools) =>
        withFailPoint(tools, { failCommands: ['distinct'], errorCode: 2 }, () => set('flaky')(tools).then(tools.visit)),
    },
  },
  'TTL indexes': {
    async setUp({ c }) {
      await fill(c('offers'))
      await c('offers').createIndex({ ends: 1 }, { expireAfterSeconds: 0 })
    },
    pages: { offers: all('offers') },
    writes: {
      async expire({ admin, c, visit, clock, id, n }) {
        await admin.command({ setParameter: 1, ttlMonitorEnabled: false })
        await c('offers').updateOne({ _id: id }, { $set: { n, ends: new Date(0) } }, { upsert: true })
        await visit()
        await admin.command({ setParameter: 1, ttlMonitorEnabled: true, ttlMonitorSleepSecs: 1 })
        await until(async () => !(await c('offers').findOne({ _id: id })))
        // The default `clockTtl`.
        clock.advance(60_000)
      },
    },
  },
  'unacknowledged writes': lateWrite('unacknowledged', { writeConcern: { w: 0 } }),
  timeouts: lateWrite('timed_out', { socketTimeoutMS: 200, retryWrites: false }),
  "an app's start": {
    keepsPages: true,
    async setUp({ c }) {
      await fill(c('started'))
      await c('started').createIndex({ n: 1 })
    },
    pages: { started: all('started') },
    writes: {
      async start({ db, c }) {
        await db.createCollection('started')
        await c('started').createIndex({ n: 1 })
      },
    },
  },
}

const SCHEMA = { _id: Number, n: Number }

export const mongooseScenarios = {
  populate: {
    async setUp({ connection, c }) {
      connection.model('Author', SCHEMA)
      connection.model('Book', { ...SCHEMA, authors: [{ type: Number, ref: 'Author' }] })
      await Promise.all(Object.values(connection.models).map((model) => model.init()))
      await fill(c('authors'))
      await fill(c('books'), (id) => ({ authors: IDS.filter((other) => other !== id) }))
    },
    pages: Object.fromEntries(
      IDS.map((id) => [`book ${id}`, ({ connection }) => connection.model('Book').findById(id).populate('authors')]),
    ),
    writes: {
      save: async ({ connection, id, n }) => (await connection.model('Author').findById(id)).set({ n }).save(),
      push: ({ connection, id }) => connection.model('Book').updateOne({ _id: id }, { $push: { authors: id } }),
    },
  },
  'queued commands': {
    async setUp({ connection, c, state }) {
      await fill(c('queued'))
      state.Queued = connection.model('Queued', SCHEMA, 'queued')
      await state.Queued.init()
    },
    pages: {
      queued({ state }) {
        const found = Promise.all(IDS.map((id) => state.Queued.findById(id).exec()))
        setImmediate(() => state.asked?.open())
        return found
      },
    },
    writes: {
      async 'render while connecting'(tools) {
        const { library, url, state, visit, cache } = tools
        const connection = library.createConnection()
        tools.atEnd(() => connection.close())
        const schema = new library.Schema(SCHEMA, { autoCreate: false, autoIndex: false })
        state.Queued = connection.model('Queued', schema, 'queued')
        state.asked = barrier()
        await cache.clear()
        const visited = visit()
        await state.asked.wait()
        await connection.openUri(url)
        await visited
        await set('queued')(tools)
      },
    },
  },
}

/** For a run with `listen`. It is apart from the others, whose mistakes the change stream would make good. */
export const heardScenarios = {
  "another program's writes": {
    isLate: true,
    setUp: filled('heard', 'heard_source'),
    pages: eachOf('heard'),
    writes: {
      update: (tools) => set('heard')({ ...tools, c: tools.untracked }),
      $out: ({ untracked, n }) => aggregate('heard_source', { $set: { n } }, { $out: 'heard' })({ c: untracked }),
    },
  },
}
