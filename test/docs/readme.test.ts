import { spawn } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { expect, onTestFinished, test, vi } from 'vitest'
import { client, freePort } from '../support/http.ts'

const samples = [...readFileSync('README.md', 'utf8').matchAll(/```js\n(.*?)```/gs)].map((match) => match[1])

async function run(sample) {
  const port = await freePort()
  const env = { ...process.env, PORT: String(port) }
  const child = spawn(process.execPath, ['--input-type=module', '--eval', sample], { env, stdio: 'inherit' })
  onTestFinished(() => child.kill())
  const site = client(port)
  await vi.waitFor(() => site.get('/ready'), { timeout: 20_000 })
  return site
}

test('the README has samples', () => expect(samples.length).toBeGreaterThan(0))

test.for(samples.map((sample, at) => [at + 1, sample]))(
  'README sample %i caches a post until it is edited',
  async ([, sample]) => {
    const site = await run(sample)

    const outcomes = [(await site.get('/posts/7')).outcome, (await site.get('/posts/7')).outcome]
    await site.request('/posts/7/edit', { method: 'POST' })
    outcomes.push((await site.get('/posts/7')).outcome)

    expect(outcomes).toEqual(['miss', 'hit', 'miss'])
  },
)
