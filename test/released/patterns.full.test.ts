import { describe, expect, test } from 'vitest'
import { lacksHistory, releases } from './build.js'
import { stores, useSites } from './processes.ts'

const disk = stores.find(({ name }) => name === 'disk')

describe.skipIf(lacksHistory()).each(releases)('beside $name', (release) => {
  const sites = useSites(disk, release)
  const ways = [['today', release.name], ...(release.has.includes('patterns') ? [[release.name, 'today']] : [])]

  test.each(ways)('what %s forgets by pattern, %s drops, and its prefix at most', async (from, to) => {
    for (const path of ['/a', '/a/7', '/b']) await sites[to].render(`/${from}${path}`)

    await sites[from].cache('forget', `/${from}/a{/:id}`)

    for (const path of ['/a', '/a/7']) await sites[to].render(`/${from}${path}`)
    expect((await sites[to].get(`/${from}/b`)).outcome).toBe('hit')
  })
})
