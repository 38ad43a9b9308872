import { existsSync } from 'node:fs'
import { readFile } from 'node:fs/promises'
import path from 'node:path'
import { beforeAll, describe, expect, inject, test } from 'vitest'
import { checkout, createProject, entryPoints, locked } from './project.ts'

const tsc = path.join(checkout, 'node_modules/.bin/tsc')

const koa = ['koa', '@types/koa']
const projects = [
  { name: 'Express 5', app: ['express'], packages: ['express', '@types/express'].map(locked), absent: koa },
  { name: 'Express 4', app: ['express'], packages: [locked('express4'), '@types/express@4'], absent: koa },
  // @types/koa itself brings in @types/express, through @types/cookies. The last project shows that we need neither.
  { name: 'Koa', app: ['koa'], packages: [...koa, '@koa/router'].map(locked), absent: ['express'] },
  { name: 'Node.js', app: [], packages: [], absent: ['express', '@types/express', ...koa] },
]

const commentsAndStrings = /\/\*[\s\S]*?\*\/|\/\/.*|'[^'\n]*'|"[^"\n]*"/g

async function linesWithAny(file) {
  const code = (await readFile(file, 'utf8')).replace(commentsAndStrings, '')
  const lines = code.split('\n').filter((line) => /\bany\b/.test(line))
  return lines.map((line) => `${path.basename(file)}: ${line.trim()}`)
}

describe.each(projects)('a project with only $name', ({ app, packages, absent }) => {
  let project
  beforeAll(async () => {
    project = await createProject({
      packages: [inject('tarball'), locked('@types/node'), ...packages],
      folders: ['shared', ...app].map((name) => `test/types/${name}`),
    })
    await project.write(
      'entry-points.ts',
      entryPoints.map((name, n) => `export * as entry${n} from '${name}'\n`).join(''),
    )
    return project.remove
  })

  test.each([
    ['standard decorators', []],
    [
      'experimentalDecorators and exactOptionalPropertyTypes',
      ['--experimentalDecorators', '--exactOptionalPropertyTypes'],
    ],
    ['bundler resolution', ['--module', 'preserve', '--moduleResolution', 'bundler']],
  ])('compiles with %s', async (_name, flags) => {
    expect(await project.run(tsc, ...flags)).toBe('')
  })

  test(`installs none of ${absent.join(', ')}`, () => {
    expect(absent.filter((name) => existsSync(path.join(project.root, 'node_modules', name)))).toEqual([])
  })

  test('finds no `any` in the public declarations', async () => {
    const loaded = (await project.run(tsc, '--listFilesOnly')).split('\n')
    const declarations = loaded.filter((file) => file.includes('/node_modules/pagekeep/dist/'))

    expect(declarations).not.toEqual([])
    expect((await Promise.all(declarations.map(linesWithAny))).flat()).toEqual([])
  })
})
