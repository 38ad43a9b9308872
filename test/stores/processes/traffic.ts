import fc from 'fast-check'

const ITEMS = 6
const VIEWS = ['page', 'summary']
const READERS = 16
const READS_PER_WRITE = 25
const WRITES_PER_FULL_CLEAR = 50

/** Each of these reaches every page of the item, and no other. */
const invalidations = [
  (id) => ['clear', { tags: [`item:${id}`] }],
  (id) => ['clear', { tags: [`parts-${id}:*`] }],
  (id) => ['clear', { tags: ['items', `item:${id}`], match: 'all' }],
  (id) => ['forget', { tags: [`item:${id}`] }],
  (id) => ['forget', ...VIEWS.map((view) => `/items/${id}/${view}`)],
  (id) => ['forget', `/items/${id}/*`],
  (id) => ['forget', { urls: [`/items/${id}/*`], tags: ['items'] }],
]

function plan(apps, reads) {
  const step = fc.record({
    app: fc.constantFrom(...apps),
    id: fc.nat(ITEMS - 1),
    view: fc.constantFrom(...VIEWS),
    invalidation: fc.constantFrom(...invalidations),
  })
  return fc.sample(step, { seed: 1, numRuns: reads + reads / READS_PER_WRITE, unbiased: true })
}

/**
 * Reads, writes and invalidates through all the apps at once. A read is stale if it shows an older version than one
 * whose invalidation had resolved before the request was sent. Writes are paced by reads, so that the mix is the same
 * on a slow machine.
 */
export async function runTraffic(apps, reads) {
  const steps = plan(apps, reads)
  const items = Array.from({ length: ITEMS }, () => ({ invalidated: 0, writing: Promise.resolve() }))
  const tally = { reads: 0, hits: 0, hitsFromOthers: 0, overtaken: 0, writes: 0, stale: [] }
  let started = 0

  async function read({ app, id, view }) {
    const expected = items[id].invalidated
    const { outcome, page } = await app.get(id, view)
    if (page.id !== id) throw new Error(`Asked for item ${id} and got item ${page.id}`)
    tally.reads++
    if (outcome === 'hit') tally.hits++
    if (outcome === 'hit' && page.renderedBy !== app.name) tally.hitsFromOthers++
    if (page.overtaken) tally.overtaken++
    if (page.version < expected) tally.stale.push({ ...page, view, expected, outcome, servedBy: app.name })
  }

  async function write({ app, id, invalidation }) {
    const version = items[id].invalidated + 1
    await app.write(id, version)
    const isFullClear = ++tally.writes % WRITES_PER_FULL_CLEAR === 0
    await app.cache(...(isFullClear ? ['clear'] : invalidation(id)))
    items[id].invalidated = version
  }

  /** One item's writes go in turn, so that its version only rises. Those of different items overlap. */
  function queueWrite(step) {
    const item = items[step.id]
    item.writing = item.writing.then(() => write(step))
    // A failure is thrown once the readers have finished.
    item.writing.catch(() => {})
  }

  async function reader() {
    while (started < reads) {
      if (++started % READS_PER_WRITE === 0) queueWrite(steps.pop())
      await read(steps.pop())
    }
  }

  await Promise.all(Array.from({ length: READERS }, reader))
  await Promise.all(items.map(({ writing }) => writing))
  return tally
}
