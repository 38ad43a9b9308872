import { readdirSync, readFileSync } from 'node:fs'
import path from 'node:path'
import { expect, test } from 'vitest'

/* Biome's noImportCycles keeps the files free of cycles. These keep the folders in their places. */

/** What loading these built files loads in turn: our files by their path in dist, and packages by name. */
function loadedBy(files) {
  const loaded = new Set(files)
  for (const file of loaded) {
    if (!file.endsWith('.js')) continue
    const source = readFileSync(path.join('dist', file), 'utf8')
    for (const [, target] of source.matchAll(/^(?:import|export) (?:[^;]* from )?['"](.*)['"];/gm)) {
      if (!target.startsWith('node:'))
        loaded.add(target.startsWith('.') ? path.posix.join(path.posix.dirname(file), target) : target)
    }
  }
  return [...loaded]
}

const topLevel = (loaded) => [...new Set(loaded.map((name) => name.split('/')[0]))].sort()
const filesIn = (folder) => readdirSync(`src/${folder}`).map((name) => `${folder}/${name.replace(/ts$/, 'js')}`)

test('the root loads no store driver, command line, admin or other entry point', () => {
  const core = 'code context dynamic flow frameworks http invalidation manage options page report stores support'
  const files = 'index.js internals.js response-cache.js'
  const packages = 'fresh lru-cache negotiator parse-duration range-parser zod'
  expect(topLevel(loadedBy(['index.js']))).toEqual(`${core} ${files} ${packages}`.split(' ').sort())
})

test('the flow loads no framework adapter, store or managing code', () => {
  const loaded = loadedBy(filesIn('flow'))
  expect(loaded.filter((name) => /^(frameworks|stores|manage|redis|keyv|disk)\//.test(name))).toEqual([
    'stores/store.js',
  ])
})

test('header logic loads nothing that knows of pages or requests', () => {
  expect(topLevel(loadedBy(filesIn('http')).filter((name) => name.endsWith('.js')))).toEqual(['http', 'support'])
})
