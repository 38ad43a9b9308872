import { beforeAll, describe, expect, inject, test } from 'vitest'
import { essence, start, visitor } from './browse.ts'
import { createProject, locked } from './project.ts'

/* Each app has a `/post` that names its reader, and an `/edit` that changes it. Only `cached` paths may be hits. */
const apps = [
  {
    name: 'generated',
    packages: [
      ...['express-generator@4.16.1', 'morgan@1.12.1', 'passport@0.7.0', 'passport-local@1.0.0'],
      ...['helmet', 'cors', 'compression', 'express-session'].map(locked),
    ],
    async build(project) {
      await project.run('npx', '--no', '--', 'express', '--view=pug', 'site')
      await project.run('npm', 'install', '--prefix', 'site', '--prefer-offline', '--no-audit', '--no-fund')
      await project.run(process.execPath, 'adopt.cjs')
    },
    script: 'site/bin/www',
    hasLogin: true,
    cached: ['/post', '/', '/users'],
    uncached: ['/missing', '/stylesheets/style.css'],
  },
  {
    name: 'koa',
    packages: [
      ...['koa-conditional-get@3.0.0', '@koa/etag@5.0.2'],
      ...['koa', '@koa/router', '@koa/bodyparser', 'koa-session', 'koa-compress'].map(locked),
    ],
    hasLogin: true,
    cached: ['/post', '/api', '/old'],
    uncached: ['/missing'],
  },
  {
    name: 'nest',
    packages: [
      ...['common', 'core', 'platform-express'].map((name) => `@nestjs/${name}@12.6.3`),
      ...['rxjs@7.8.2', 'reflect-metadata@0.2.2', locked('typescript'), locked('@types/node')],
    ],
    build: (project) => project.run('npx', '--no', '--', 'tsc'),
    cached: ['/post', '/items/7'],
    uncached: ['/missing', '/items/seven', '/members', '/live'],
  },
  {
    name: 'react',
    packages: ['react@19.3.1', 'react-dom@19.3.1', locked('express'), locked('compression')],
    cached: ['/post'],
    uncached: ['/missing'],
    untilEdit: ['/broken'],
  },
]

/** Every response, under a label. */
async function browse(site, { hasLogin, cached, uncached, untilEdit = [] }) {
  const log = []
  const people = {
    plain: visitor(site),
    gzip: visitor(site, { 'accept-encoding': 'gzip', origin: 'https://a.test' }),
    brotli: visitor(site, { 'accept-encoding': 'gzip, deflate, br', origin: 'https://b.test' }),
    ann: visitor(site, { 'accept-encoding': 'gzip', ...(!hasLogin && { authorization: 'ann' }) }),
  }
  const step = async (when, who, method, path, body) =>
    log.push({ when, who, method, path, response: await people[who][method](path, body) })
  const round = async (when) => {
    for (const who of Object.keys(people).reverse()) {
      for (const path of [...cached, ...uncached, ...untilEdit]) {
        for (const method of ['get', 'head', 'get']) await step(when, who, method, path)
      }
    }
  }
  if (hasLogin) await step('login', 'ann', 'post', '/login', { username: 'ann', password: 'secret' })
  await round('before')
  await step('edit', 'plain', 'post', '/edit')
  await round('after')
  if (hasLogin) await step('logout', 'ann', 'post', '/logout')
  await step('last', 'ann', 'get', '/post')
  return log
}

describe.for(apps)('the $name app', (app) => {
  let project
  beforeAll(async () => {
    project = await createProject({
      packages: [inject('tarball'), ...app.packages],
      folders: [`test/package/apps/${app.name}`],
    })
    await app.build?.(project)
    return project.remove
  })

  test.for(['first', 'last', 'wrap'])('answers as it does uncached, with the cache placed %s', async (place) => {
    const visit = async (where) => browse(await start(project, app.script ?? 'server.js', where), app)
    const [without, within] = await Promise.all([visit('nowhere'), visit(place)])

    for (const [at, { response, ...label }] of within.entries()) {
      expect({ ...label, ...essence(response) }).toEqual({ ...label, ...essence(without[at].response) })
    }
    const hitsOf = (person, time) => {
      const hits = within.filter(
        ({ who, when, response }) => who === person && when === time && response.outcome === 'hit',
      )
      return [...new Set(hits.map(({ path }) => path))]
    }
    for (const person of ['plain', 'gzip', 'brotli']) {
      expect(hitsOf(person, 'before')).toEqual(app.cached)
      expect(hitsOf(person, 'after')).toEqual([...app.cached, ...(app.untilEdit ?? [])])
    }
    expect(hitsOf('ann', 'after')).toEqual([])
    expect(within.find(({ who, method }) => who === 'ann' && method === 'get').response.text).toContain('first for ann')
  })
})
