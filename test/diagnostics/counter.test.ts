import { expect, test } from 'vitest'
import { Counter } from '../../src/diagnostics/counter.ts'

test('only the occurrence that reaches the limit says so, and each key has its own count', () => {
  const counter = new Counter(2)

  expect(['a', 'b', 'a', 'a', 'b'].map((key) => counter.add(key))).toEqual([false, false, true, false, true])
})

test.each([
  ['with one value', () => ({ value: 'same' })],
  ['that were under way at one time', () => ({ startedAt: performance.now() - 60_000 })],
])('occurrences %s count as one', (_, occurrence) => {
  const counter = new Counter(2)
  counter.add('a', occurrence())

  expect(counter.add('a', occurrence())).toBe(false)
  expect(counter.add('a')).toBe(true)
})

test('a reset starts one count again, or all of them', () => {
  const counter = new Counter(2)
  counter.add('a')
  counter.add('b')

  counter.reset('a')
  expect({ a: counter.add('a'), b: counter.add('b') }).toEqual({ a: false, b: true })

  counter.reset()
  expect(counter.isEmpty).toBe(true)
})
