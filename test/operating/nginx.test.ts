import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { chmodSync, readFileSync } from 'node:fs'
import { describe, expect, onTestFinished, test } from 'vitest'
import { credentialHeaders } from '../../src/options/defaults.ts'
import { client, freePort } from '../support/http.ts'
import { findProgram, lacks } from '../support/requirements.ts'
import { expressVersions, koaVersions } from '../support/site.ts'
import { host, startMirrored } from './static-site.ts'

/** Runs nginx on loopback with the shipped configuration, changed only where it says to. */
async function startNginx({ folder, port: appPort }) {
  const port = await freePort()
  const shipped = readFileSync('nginx.conf', 'utf8')
    .replace('127.0.0.1:3000', `127.0.0.1:${appPort}`)
    .replace('listen 80', `listen 127.0.0.1:${port}`)
    .replace('/var/cache/pagekeep', folder.path('public'))
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
    (name) => `${name}_temp_path ${folder.path(name)};`,
  )
  folder.writeNow(
    'nginx.conf',
    `daemon off; pid ${folder.path('pid')}; events {} http { access_log off; ${temporary.join(' ')}\n${shipped} }`,
  )
  // As root, nginx gives its workers another user.
  chmodSync(folder.root, 0o755)
  const child = spawn(findProgram('nginx'), ['-e', 'stderr', '-c', folder.path('nginx.conf')], { stdio: 'inherit' })
  onTestFinished(() => child.exitCode === null && child.kill() && once(child, 'exit'))
  const nginx = client(port)
  await expect.poll(() => nginx.get('/?ready')).toMatchObject({ status: 200 })
  return async (path, headers, method) => {
    const response = await nginx.request(path, { method, headers: { ...host, ...headers } })
    return { ...response, by: response.headers['cache-status'] === 'nginx; hit' ? 'nginx' : 'app' }
  }
}

describe.skipIf(lacks('nginx')).each([expressVersions.at(-1), koaVersions.at(-1)])(
  'nginx before $name',
  (framework) => {
    async function start(...paths) {
      const site = await startMirrored(framework, {
        routes: { '/data': () => ({ headers: { 'content-type': 'application/json' }, body: '{}' }) },
      })
      const get = await startNginx(site)
      for (const path of paths) expect((await get(path)).by).toBe('app')
      await site.mirror.sync()
      return { site, get }
    }

    test('serves mirrored pages without the app', async () => {
      const paths = ['/', '/a', '/a/', '/a/caf%C3%A9%20noir']
      const { site, get } = await start(...paths, '/data')
      site.server.close()
      site.server.closeAllConnections()

      for (const [at, path] of paths.entries()) {
        expect(await get(path)).toMatchObject({
          by: 'nginx',
          text: `render ${at + 2}`,
          headers: { 'content-type': 'text/html; charset=utf-8' },
        })
      }
      expect(await get('/data', { 'accept-encoding': 'gzip', cookie: '_ga=1; _ga_X1=2' })).toMatchObject({
        by: 'nginx',
        text: '{}',
        headers: { 'content-encoding': 'gzip', 'content-type': 'application/json; charset=utf-8' },
      })
    })

    test('sends credentials, queries, writes and other hosts to the app', async () => {
      const { get } = await start('/a')
      const credentials = [
        ...credentialHeaders.map((name) => ({ [name]: '0' })),
        { cookie: 'sid=1' },
        { cookie: '_ga=1; sid=1' },
      ]

      for (const headers of credentials)
        expect(await get('/a', headers), JSON.stringify(headers)).toMatchObject({ by: 'app', outcome: 'bypass' })
      expect((await get('/a?page=2')).by).toBe('app')
      expect((await get('/a', { host: 'other.test' })).by).toBe('app')
      expect((await get('/a')).by).toBe('nginx')
      expect(await get('/a', {}, 'POST')).toMatchObject({ by: 'app', status: 200 })
    })

    test('an invalidated page is not served again', async () => {
      const { site, get } = await start('/a')
      await site.cache.forget('/a')
      expect(await get('/a')).toMatchObject({ by: 'app', text: 'render 3' })
      await site.mirror.sync()

      expect(await get('/a', { 'if-modified-since': new Date(2100, 0).toUTCString() })).toMatchObject({
        by: 'nginx',
        text: 'render 3',
      })
    })
  },
)
