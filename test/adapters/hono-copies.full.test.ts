import { expect, onTestFinished, test, vi } from 'vitest'

async function newCopy() {
  vi.resetModules()
  return import('../../src/adapters/hono/failures.ts')
}

test('two copies of the package wrap console.error once between them, however many pages they render', async () => {
  const original = console.error
  onTestFinished(() => {
    console.error = original
  })
  const [first, second] = [await newCopy(), await newCopy()]
  first.watchPrintedErrors()
  const wrapper = console.error

  second.watchPrintedErrors()
  first.watchPrintedErrors()

  expect(wrapper).not.toBe(original)
  expect(console.error).toBe(wrapper)
})
