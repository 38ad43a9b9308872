import { readFileSync } from 'node:fs'
import path from 'node:path'
import { expect, test } from 'vitest'
import { publicDeclarations } from './declarations.ts'

const entryPoints = Object.entries(JSON.parse(readFileSync('package.json', 'utf8')).exports)
  .filter(([, { types }]) => types)
  .map(([subpath, { types }]) => [path.posix.join('pagekeep', subpath), path.normalize(types)])
const declarations = publicDeclarations(entryPoints)

// Released programs rely on each line. Add with `npm test -- test/surface --update`, but change or remove nothing.
test('the public declarations are as recorded', () => expect(declarations).toMatchFileSnapshot('public.txt'))

test('they hold no `any`, and no type of a framework or library', () => {
  expect(declarations).not.toMatch(/(?<!')\bany\b|\bz\.|import\(/)
})
