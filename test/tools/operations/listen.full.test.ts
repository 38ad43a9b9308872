import { describe, expect, test } from 'vitest'
import { triggerSql } from '../../../src/sources/sql/index.ts'
import { lacksServer, useDatabases } from '../../sources/sql/contract.ts'
import { startBlog } from './blog.ts'

const newDatabase = useDatabases()

describe.skipIf(lacksServer('postgres'))('on PostgreSQL', () => {
  test("another program's write is counted with its columns", async () => {
    const database = await newDatabase('postgres')
    await database.sql(`ALTER TABLE posts ADD views integer DEFAULT 0; ${triggerSql()}`)
    const site = await startBlog(database, { listen: database.url })
    await site.visit('/post/7')
    await database.sql('UPDATE posts SET views = views + 1 WHERE id = 7')

    await expect.poll(async () => (await site.read('activity')).writes).toMatchObject([{ ignore: ['posts.views'] }])
  })
})
