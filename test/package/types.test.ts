import { existsSync } from 'node:fs'
import { readFile } from 'node:fs/promises'
import path from 'node:path'
import { beforeAll, describe, expect, inject, test } from 'vitest'
import { checkout, createProject, entryPoints, locked } from './project.ts'

const tsc = path.join(checkout, 'node_modules/.bin/tsc')

const projects = [
  { name: 'Express 5', own: 'express', other: 'koa', packages: [locked('express'), locked('@types/express')] },
  { name: 'Express 4', own: 'express', other: 'koa', packages: [locked('express4'), '@types/express@4'] },
  { name: 'Koa', own: 'koa', other: 'express', packages: ['koa', '@types/koa', '@koa/router'].map(locked) },
]

const commentsAndStrings = /\/\*[\s\S]*?\*\/|\/\/.*|'[^'\n]*'|"[^"\n]*"/g

async function linesWithAny(file) {
  const code = (await readFile(file, 'utf8')).replace(commentsAndStrings, '')
  const lines = code.split('\n').filter((line) => /\bany\b/.test(line))
  return lines.map((line) => `${path.basename(file)}: ${line.trim()}`)
}

describe.each(projects)('a project with only $name', ({ own, other, packages }) => {
  let project
  beforeAll(async () => {
    project = await createProject({
      packages: [inject('tarball'), locked('@types/node'), ...packages],
      folders: ['test/types/shared', `test/types/${own}`],
    })
    await project.write(
      'entry-points.ts',
      entryPoints.map((name, n) => `export * as entry${n} from '${name}'\n`).join(''),
    )
    return project.remove
  })

  const loadedFiles = async () => (await project.run(tsc, '--listFilesOnly')).trim().split('\n')

  test.each([
    ['standard decorators', []],
    ['experimentalDecorators', ['--experimentalDecorators']],
    ['bundler resolution', ['--module', 'preserve', '--moduleResolution', 'bundler']],
    ['exactOptionalPropertyTypes', ['--exactOptionalPropertyTypes']],
  ])('compiles with %s', async (_name, flags) => {
    expect(await project.run(tsc, ...flags)).toBe('')
  })

  test(`needs nothing of ${other}`, async () => {
    const ofOther = (await loadedFiles()).filter((file) => file.includes(`/node_modules/@types/${other}`))

    expect(ofOther).toEqual([])
    expect(existsSync(path.join(project.root, 'node_modules', other))).toBe(false)
  })

  test('finds no `any` in the public declarations', async () => {
    const declarations = (await loadedFiles()).filter((file) => file.includes('/node_modules/pagekeep/dist/'))

    expect(declarations).not.toEqual([])
    expect((await Promise.all(declarations.map(linesWithAny))).flat()).toEqual([])
  })
})
