import { afterAll, beforeAll, describe, expect, it } from 'vitest'
import { collectionTagOf, reaches } from '../../../../src/model/source-tags.ts'
import { analyze } from '../../../../src/sources/sql/analysis/index.ts'
import { readCatalog } from '../../../../src/sources/sql/catalog/index.ts'
import { ANY_TABLE, EVERY_TABLE, tableTag } from '../../../../src/sources/sql/tags.ts'
import { ORACLES } from './fuzz/oracles.ts'
import { generate, HAND_PICKED } from './fuzz/statements.ts'

const SEED = Number(process.env.FUZZ_SEED ?? 1)
const COUNT = Number(process.env.FUZZ_COUNT ?? 300)

describe.each(['postgres', 'mysql', 'sqlite'])('the analysis of SQL against what %s touches', (dialect) => {
  let oracle
  let catalog
  beforeAll(async () => {
    oracle = await ORACLES[dialect]()
    catalog = await readCatalog(dialect, oracle.ask)
  }, 60_000)
  afterAll(() => oracle?.stop())

  async function compare(statements, known = catalog) {
    const found = { misses: [], refused: [], vague: [], reading: 0, writing: 0 }
    for (const sql of statements) {
      const effects = analyze(sql, dialect, known)
      const reads = effects.reads([], undefined)
      const writes = effects.mayWrite ? effects.writes([], () => false) : []
      let touched
      try {
        touched = await oracle.touched(sql)
      } catch (error) {
        found.refused.push(`${sql}: ${error.message}`)
        continue
      }
      // What a write reads, as for a foreign key or in a trigger, is shown on no page.
      const read = /^(select|with|table|values)\b/i.test(sql) && touched.writes.length === 0 ? touched.reads : []
      const shows = !/^with\b.*\b(delete|update)\b/i.test(sql)
      const unread = read.filter(
        (name) => shows && !reads.some((tag) => tag === ANY_TABLE || collectionTagOf(tag) === tableTag(name)),
      )
      const unwritten = touched.writes.filter((name) => !writes.some((tag) => reaches(tag, tableTag(name))))
      if (unread.length + unwritten.length > 0) found.misses.push({ sql, unread, unwritten })
      if (reads.includes(ANY_TABLE) || writes.includes(EVERY_TABLE)) found.vague.push(sql)
      if (read.length > 0) found.reading++
      if (touched.writes.length > 0) found.writing++
    }
    return found
  }

  it('misses no table of a hard statement', async () => {
    const { misses, refused, vague } = await compare(HAND_PICKED[dialect])
    expect({ misses, refused }).toEqual({ misses: [], refused: [] })
    expect(vague.length, vague.join('\n')).toBeLessThan(HAND_PICKED[dialect].length / 3)
  })

  it(`misses no table of a generated statement, with seed ${SEED}`, { timeout: 120_000 }, async () => {
    const { misses, refused, vague, reading, writing } = await compare(generate(dialect, SEED, COUNT))
    expect(misses).toEqual([])
    expect(refused.length, refused.join('\n')).toBeLessThan(COUNT / 10)
    expect(vague.length, vague.join('\n')).toBeLessThan(COUNT / 20)
    expect(Math.min(reading, writing)).toBeGreaterThan(COUNT / 4)
  })

  it('notices the misses of a catalog that lacks views and cascades', async () => {
    const relations = new Map(
      [...catalog.relations].map(([name, each]) => [name, { ...each, onRead: [], cascades: [] }]),
    )
    const { misses } = await compare(['SELECT * FROM tag_view', 'DELETE FROM users'], { ...catalog, relations })
    expect(misses).toMatchObject([{ unread: ['tags'] }, { unwritten: expect.arrayContaining(['posts', 'votes']) }])
  })
})
