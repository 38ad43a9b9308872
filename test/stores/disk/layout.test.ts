import fs from 'node:fs'
import { open } from 'lmdb'
import { expect, test } from 'vitest'
import { tempFolder } from '../../support/files.ts'
import { folderIn, HOUR, openDriver } from './helpers.ts'

/** LMDB's files depend on the platform, so the fixture holds the rows. */
const FIXTURE = new URL('../../fixtures/formats/disk-layout-1.json', import.meta.url)

async function withRows(dir, action) {
  const db = open(folderIn(dir), { encoding: 'binary', noSubdir: false, overlappingSync: false })
  const result = action(db)
  await db.close()
  return result
}

/** Runs with WRITE_FIXTURES=1, which is for a new layout version only. */
async function writeFixture(dir) {
  const driver = openDriver(dir)
  await driver.set('key', Buffer.from('value'), 100 * 365 * 24 * HOUR)
  await driver.record({ names: ['t:a'], slots: ['s:1'] })
  await driver.record({ selectors: ['{}'] })
  await driver.close()
  const rows = await withRows(dir, (db) => [...db.getRange()].map(({ key, value }) => [key, String(value)]))
  fs.writeFileSync(FIXTURE, `[\n${rows.map((row) => JSON.stringify(row)).join(',\n')}\n]\n`)
}

async function folderWith(rows) {
  const { root } = await tempFolder()
  await withRows(root, (db) => {
    for (const [key, text] of rows) db.putSync(key, Buffer.from(text))
  })
  return root
}

test('layout 1 is read', async () => {
  if (process.env.WRITE_FIXTURES) await writeFixture((await tempFolder()).root)
  const driver = openDriver(await folderWith(JSON.parse(fs.readFileSync(FIXTURE, 'utf8'))))
  expect(String(await driver.get('key'))).toBe('value')
  expect(await driver.read(['t:a', 's:1', 't:b'], 1)).toMatchObject({
    revision: 2,
    revisions: [1, 1, 0],
    selectors: [{ revision: 2, text: '{}' }],
  })
})

test('an unknown layout is refused, and left as it is', async () => {
  const dir = await folderWith([[['layout', 'version'], '2']])
  await expect(openDriver(dir).head()).rejects.toThrow('unknown layout version 2')
  expect(await withRows(dir, (db) => [...db.getKeys()])).toEqual([['layout', 'version']])
})
