import { spawnSync } from 'node:child_process'
import fs from 'node:fs'
import os from 'node:os'
import path from 'node:path'
import { afterAll, beforeAll, describe, expect, test } from 'vitest'
import { expectLifetime, expectUnstored, MINUTE } from '../support/pages.ts'
import { sizedFrameworks, startSite } from '../support/site.ts'

const project = path.resolve(import.meta.dirname, '../..')
const fixture = 'test/tracking/fixtures/controller'

function compile(outDir, experimentalDecorators) {
  const typeRoots = [path.join(project, 'node_modules/@types')]
  const config = {
    extends: path.join(project, 'tsconfig.json'),
    compilerOptions: { experimentalDecorators, outDir, typeRoots, rootDir: project, declaration: false },
    include: [path.join(project, `${fixture}.ts`)],
  }
  fs.writeFileSync(path.join(outDir, 'tsconfig.json'), JSON.stringify(config))
  const tsc = path.join(project, 'node_modules/typescript/bin/tsc')
  const result = spawnSync(process.execPath, [tsc, '-p', outDir], { encoding: 'utf8' })
  // The fixture must share one copy of the package with the test site.
  const source = JSON.stringify(path.join(project, 'src/index.ts'))
  fs.writeFileSync(path.join(outDir, 'src/index.js'), `export * from ${source}`)
  return result
}

describe.each([
  ['standard decorators', false, '__esDecorate'],
  ['experimentalDecorators', true, '__decorate'],
])('%s', (_, experimental, helper) => {
  let outDir
  let compiled
  let Controller

  beforeAll(async () => {
    outDir = fs.mkdtempSync(path.join(os.tmpdir(), 'pagekeep-'))
    compiled = compile(outDir, experimental)
    Controller = (await import(path.join(outDir, `${fixture}.js`))).Controller
  }, 60_000)
  afterAll(() => fs.rmSync(outDir, { recursive: true, force: true }))

  test('the controller compiles in this mode with no type error', () => {
    expect(compiled).toMatchObject({ status: 0, stdout: '' })
    expect(fs.readFileSync(path.join(outDir, `${fixture}.js`), 'utf8')).toContain(helper)
  })

  test('outside a request a method keeps its name, `this`, arguments and result', () => {
    expect(new Controller().list(3)).toBe('blog 3')
    expect(Controller.prototype.list.name).toBe('list')
  })

  describe.each(sizedFrameworks)('$name', (framework) => {
    const siteFor = (method, target = new Controller()) =>
      startSite(framework, { routes: { [`/${method}`]: ({ count }) => target[method](count) } })

    test('@Cached sets the lifetime and tags', async () => {
      const site = await siteFor('list')
      await expectLifetime(site, 5 * MINUTE, '/list')
      expect((await site.cache.get('/list')).tags).toEqual(['posts'])
    })

    test('@Cached takes functions of the request, on an async method', async () => {
      const site = await siteFor('show')
      await expectLifetime(site, MINUTE, '/show')
      expect((await site.cache.get('/show')).tags).toEqual(['url:/show'])
    })

    test('@Cached works on a static method', async () => {
      await expectLifetime(await siteFor('about', Controller), MINUTE, '/about')
    })

    test.each(['checkout', 'both'])('@NotCached opts %s() out', async (method) => {
      await expectUnstored(await siteFor(method), 'opted-out', `/${method}`)
    })
  })
})
