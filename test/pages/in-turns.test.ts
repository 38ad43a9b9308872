import { expect, test } from 'vitest'
import { sortInTurns } from '../../src/support/in-turns.ts'

test.each([0, 1, 2000, 2001, 9001])('sorts %i items as Array.prototype.sort does, ties included', async (length) => {
  const items = Array.from({ length }, (_, id) => ({ id, rank: (id * 7919) % 101 }))
  const byRank = (a, b) => a.rank - b.rank
  expect(await sortInTurns(items, byRank)).toEqual(items.toSorted(byRank))
})

test('lets other work run while it sorts a long list', async () => {
  let hasRun = false
  setImmediate(() => (hasRun = true))
  await sortInTurns(Array(5000).fill(0), () => 0)
  expect(hasRun).toBe(true)
})
