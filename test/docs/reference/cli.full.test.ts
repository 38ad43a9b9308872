import { execFile } from 'node:child_process'
import { promisify } from 'node:util'
import { expect } from 'vitest'
import { diskStore } from '../../../src/stores/disk/index.ts'
import { tempFolder } from '../../support/files.ts'
import { frameworks } from '../../support/site.ts'
import { startAdmin, token } from '../../tools/admin/site.ts'
import { samplesOf, testSamples } from '../samples.ts'

const FILE = 'docs/reference/cli.md'

/** Runs a sample with the built command, and with the test's site and folder in place of the examples. */
async function run(code, { origin }, dir) {
  const words = code.trim().split(' ').slice(2)
  const own = words.map((word) => (word === '/var/cache/site' ? dir : word.replace('https://example.com', origin)))
  const options = { env: { PAGEKEEP_TOKEN: token } }
  return (await promisify(execFile)(process.execPath, ['dist/tools/cli/main.js', ...own], options)).stdout
}

const withoutMeasures = (text) => text.replace(/[\d.]+ KB, rendered in .*/, '')

testSamples(
  FILE,
  {
    async 'pagekeep inspect'(code) {
      const site = await startAdmin(frameworks[1], { options: { ttl: '1h' } })
      await site.visit('/posts/7')
      await site.cache.clear({ tags: 'posts:7' })
      await site.visit('/posts/7')
      site.clock.advance(180_000)

      expect(withoutMeasures(await run(code, site))).toContain(withoutMeasures(samplesOf(FILE, ['text'])[0]))
    },
    async 'pagekeep clear'(code) {
      const dir = (await tempFolder()).path('cache')
      const site = await startAdmin(frameworks[1], {
        options: { now: Date.now, store: diskStore({ dir, timeout: '20s' }) },
      })
      await site.visit('/posts/7', '/posts/8')
      await expect.poll(() => site.events.store.length).toBe(2)
      await run(code, site, dir)

      expect(await site.visit('/posts/7', '/posts/8')).toEqual(['miss', 'hit'])
    },
    async 'pagekeep stats'(code) {
      const site = await startAdmin(frameworks[1])
      await site.visit('/posts/7')

      expect(JSON.parse(await run(code, site))).toMatchObject({ pages: 1, process: { misses: 1 } })
    },
  },
  ['sh'],
)
