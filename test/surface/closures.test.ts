import { readdirSync, readFileSync } from 'node:fs'
import { expect, test } from 'vitest'

const literalOnProperty = /(\.#?\w+|\w\]) = (async )?(function\b|\([^()]*\) =>)/

test('code that runs for each request puts functions on objects with setMethod, which says why', () => {
  const found = ['context', 'dynamic', 'flow', 'frameworks', 'http']
    .flatMap((folder) => readdirSync(`src/${folder}`).map((name) => `dist/${folder}/${name.replace(/ts$/, 'js')}`))
    .flatMap((file) =>
      readFileSync(file, 'utf8')
        .split('\n')
        .filter((line) => literalOnProperty.test(line))
        .map((line) => `${file}: ${line.trim()}`),
    )

  expect(found).toEqual([])
})
