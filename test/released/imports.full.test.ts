import { describe, expect, test } from 'vitest'
import { bothWays, lacksHistory, releases } from './build.js'
import { expectHit, stores, useSites } from './processes.ts'

const skip = lacksHistory()

for (const row of stores) {
  describe.skipIf(skip || row.skip).each(releases)(`a handler with imports, beside $name on ${row.name}`, (release) => {
    const sites = useSites(row, release)
    // A release that hashes a handler's file alone cannot show that the imported files are unchanged.
    const isShared = release.has.includes('imports')
    const outcome = isShared ? 'serves that page' : 'renders its own'

    test.each(bothWays([release]))(`after %s has rendered, %s ${outcome}, and a purge reaches it`, async (from, to) => {
      const [first, second] = [sites[from], sites[to]]
      const path = `/importing/${from}`
      const firstPage = await first.render(path)
      const page = isShared ? firstPage : await second.render(path)
      expect(page.text).toContain(isShared ? from : to)
      await expectHit(second, [path], page)

      await first.cache('forget', path)

      expect((await second.get(path)).outcome).toBe('miss')
    })
  })
}
