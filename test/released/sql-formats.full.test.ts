import { readFileSync } from 'node:fs'
import { describe, expect, onTestFinished, test } from 'vitest'
import { lacks } from '../support/requirements.ts'
import { lacksHistory, releasesWith } from './build.js'
import { connectUntracked, pathOfQuery, tagsOfPage, triggersOf, usePostgres } from './database.ts'
import { startProcess } from './processes.ts'

const fixture = (name) => JSON.parse(readFileSync(new URL(`../fixtures/formats/${name}`, import.meta.url), 'utf8'))

/** The releases are here to show that the fixtures hold what was released. */
const builds = ['today', ...(lacksHistory() ? [] : releasesWith('sql').map(({ name }) => name))]

describe.skipIf(lacks('postgres')).each(builds)('the %s build', (name) => {
  const newDatabase = usePostgres()

  async function start(sql) {
    const site = await startProcess(name, {}, { sql })
    onTestFinished(site.stop)
    return site
  }

  test('spells the tags of reads and writes as in version 1', async () => {
    const { setUp, reads, writes } = fixture('sql-tags-1.json')
    const site = await start({ config: (await newDatabase(setUp.join(';'))).config })

    for (const { sql, tags } of reads) {
      await site.render(pathOfQuery(sql))
      expect(await tagsOfPage(site, pathOfQuery(sql)), sql).toEqual(tags)
    }
    for (const { sql, tags } of writes) {
      await site.ask('forgetClearedTags')
      await site.ask('sql', sql)
      expect(await site.ask('clearedTags'), sql).toEqual(tags)
    }
  })

  test("writes and reads the triggers' payload as in version 1", async () => {
    const { setUp, channel, writes } = fixture('sql-payload-1.json')
    const database = await newDatabase(setUp.join(';'))
    const client = await connectUntracked(database)
    await client.query(`${triggersOf(name)}; LISTEN ${channel}`)
    const payloads = []
    client.on('notification', ({ payload }) => payloads.push(payload))
    const site = await start({ config: database.config, listen: database.url })

    for (const { sql, payload, tags } of writes) {
      await site.ask('forgetClearedTags')
      await client.query(sql)
      expect(payloads.splice(0), sql).toEqual([payload])
      await expect.poll(() => site.ask('clearedTags'), { message: sql }).toEqual(tags)
    }
  })
})
