import { readdir } from 'node:fs/promises'
import path from 'node:path'
import { pathToFileURL } from 'node:url'
import { beforeAll, describe, expect, inject, test } from 'vitest'
import { checkout, createProject, entryPoints, locked } from './project.ts'

const sources = [
  ['npm pack', inject('tarball')],
  // This is the last commit, without any edits in the working tree.
  ['a git URL', `git+${pathToFileURL(checkout)}`],
]

describe.each(sources)('installed from %s', (_name, source) => {
  let project
  beforeAll(async () => {
    project = await createProject({
      packages: [source, locked('express'), locked('koa')],
      folders: ['test/package/site'],
    })
    return project.remove
  })

  test.each([
    ['express', 'import.mjs'],
    ['express', 'require.cjs'],
    ['koa', 'import.mjs'],
    ['koa', 'require.cjs'],
  ])('serves a hit on %s from %s', async (framework, script) => {
    const [first, second] = JSON.parse(await project.run(process.execPath, script, framework))

    expect(first).toEqual({ cacheStatus: expect.stringMatching(/^pagekeep; fwd=/), body: 'render 1' })
    expect(second).toEqual({ cacheStatus: expect.stringMatching(/^pagekeep; hit;/), body: 'render 1' })
  })

  test.each(entryPoints)('%s has the same exports by import and by require', async (entryPoint) => {
    const exportsBy = async (load) => {
      const script = `Promise.resolve(${load}(process.argv[1])).then((all) => console.log(JSON.stringify(Object.keys(all))))`
      return JSON.parse(await project.run(process.execPath, '--input-type=commonjs', '--eval', script, entryPoint))
    }

    const imported = await exportsBy('import')

    expect(imported).not.toEqual([])
    expect(await exportsBy('require')).toEqual(imported)
  })

  test('has the command', async () => {
    expect(await project.run('npx', '--no', '--', 'pagekeep', '--help')).toContain('Usage: pagekeep')
  })

  test('holds the build, the licence, the README and the nginx configuration, and nothing else', async () => {
    const names = await readdir(path.join(project.root, 'node_modules/pagekeep'))

    // npm nests a dependency here when the project has another version of it.
    const shipped = names.filter((name) => name !== 'node_modules')
    expect(shipped.sort()).toEqual(['LICENSE', 'README.md', 'dist', 'nginx.conf', 'package.json'])
  })
})
