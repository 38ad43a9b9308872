import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtemp, readFile, rm, writeFile } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import path from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { client, listen } from '../support/http.ts'

vi.setConfig({ testTimeout: 60_000 })

const server = path.join(import.meta.dirname, '../../examples/blog/server.js')
const edited = '/posts/edit-this-file'
const untouched = '/posts/miss-then-hit'

const markdown = (title, body = 'Text.', date = '2025-01-01') => `---\ntitle: ${title}\ndate: ${date}\n---\n${body}\n`

/** Runs the example on its own copy of the samples, until it has printed its welcome or exited. */
async function launch(args, port = '0') {
  const home = await mkdtemp(path.join(tmpdir(), 'pagekeep-blog-'))
  const content = path.join(home, 'content')
  const child = spawn(process.execPath, [server, ...args], {
    env: { ...process.env, PORT: port, CONTENT_DIR: content },
  })
  const closed = once(child, 'close')
  onTestFinished(async () => {
    child.kill()
    await closed
    await rm(home, { recursive: true })
  })

  let output = ''
  const ready = new Promise((resolve) => {
    for (const stream of [child.stdout, child.stderr]) {
      stream.on('data', (chunk) => {
        output += chunk
        if (output.includes('Ctrl+C')) resolve()
      })
    }
  })
  await Promise.race([ready, closed])
  return { output, exitCode: child.exitCode, file: (name) => path.join(content, name) }
}

async function startBlog(args) {
  const run = await launch(args)
  const port = /http:\/\/127\.0\.0\.1:(\d+)/.exec(run.output)?.[1]
  if (!port) throw new Error(run.output)
  const site = client(Number(port))
  // A render that starts just after a file was written may not be stored, so ask until one is.
  const warm = async (...urls) => {
    for (const url of urls)
      await expect.poll(async () => (await site.get(url)).outcome, { timeout: 10_000 }).toBe('hit')
  }
  return { ...run, ...site, warm }
}

/** A client that keeps cookies and submits forms. */
function browser(blog) {
  const jar = new Map()
  async function request(url, options = {}) {
    const cookie = [...jar].map((pair) => pair.join('=')).join('; ')
    const response = await blog.request(url, { ...options, headers: { ...options.headers, ...(cookie && { cookie }) } })
    for (const line of response.headers['set-cookie'] ?? []) {
      const [, name, value] = /^([^=]+)=([^;]*)/.exec(line)
      if (/expires=Thu, 01 Jan 1970/i.test(line)) jar.delete(name)
      else jar.set(name, value)
    }
    return response
  }
  const headers = { 'content-type': 'application/x-www-form-urlencoded' }
  const post = (url, fields) => request(url, { method: 'POST', headers, body: String(new URLSearchParams(fields)) })
  return { jar, get: request, post }
}

async function signIn(blog) {
  const editor = browser(blog)
  await editor.post('/login', { password: /password: ([^)]+)/.exec(blog.output)[1] })
  const [, _csrf] = /name="_csrf" value="([^"]+)"/.exec((await editor.get('/editor')).text)
  return { ...editor, submit: (url, fields) => editor.post(url, { _csrf, ...fields }) }
}

describe.each([
  ['Express', []],
  ['Koa', ['--koa']],
])('the example blog on %s', (framework, args) => {
  test('turns a miss into a hit, and tells the badge', async () => {
    const blog = await startBlog(args)
    await blog.warm('/')

    const first = await blog.get(untouched)
    const second = await blog.get(untouched)

    expect(blog.output).toContain(`running on ${framework}`)
    expect([first.outcome, second.outcome]).toEqual(['miss', 'hit'])
    expect(first.text).toContain('<strong>miss</strong>')
    expect(second.text).toBe(first.text)
    for (const { headers } of [first, second]) {
      const [, id] = headers['server-timing'].split('desc=')
      expect((await blog.get(`/cache-status/${id}`)).text).toBe(headers['cache-status'])
    }
  })

  test('gives a signed-out visitor no cookie', async () => {
    const blog = await startBlog(args)
    const statuses = { '/': 200, [edited]: 200, '/login': 200, '/badge.js': 200, '/editor': 303, '/nothing': 404 }

    for (const [url, status] of Object.entries(statuses)) {
      const response = await blog.get(url)
      expect([url, response.status, response.headers['set-cookie']]).toEqual([url, status, undefined])
    }
  })

  test('renders again only the pages that read an edited file', async () => {
    const blog = await startBlog(args)
    await blog.warm('/', edited, untouched)

    await writeFile(blog.file('edit-this-file.md'), markdown('A new title'))

    const changed = { outcome: 'miss', text: expect.stringContaining('A new title') }
    expect(await blog.get(edited)).toMatchObject(changed)
    expect(await blog.get('/')).toMatchObject(changed)
    expect((await blog.get(untouched)).outcome).toBe('hit')
  })

  test('lists an added file, and drops a deleted or broken one', async () => {
    const blog = await startBlog(args)
    await blog.warm('/', edited, untouched)

    await writeFile(blog.file('added.md'), markdown('Just added'))
    expect((await blog.get('/')).text).toContain('Just added')

    await rm(blog.file('edit-this-file.md'))
    await writeFile(blog.file('added.md'), 'No front matter')
    const home = await blog.get('/')
    expect(home.status).toBe(200)
    expect(home.text).not.toMatch(/posts\/(added|edit-this-file)/)
    expect((await blog.get(edited)).status).toBe(404)
    expect((await blog.get(untouched)).outcome).toBe('hit')
  })

  test('publishes a scheduled post on time', async () => {
    const blog = await startBlog(args)
    await blog.warm('/')
    expect(Number((await blog.get('/')).cache.ttl)).toBeLessThanOrEqual(60)
    expect((await blog.get('/posts/right-on-time')).status).toBe(404)

    // The example is another process with the real clock, so this one test has to wait.
    const due = new Date(Date.now() + 4000)
    await writeFile(blog.file('right-on-time.md'), markdown('Now due', 'Text.', due.toISOString()))
    await blog.warm('/')
    expect((await blog.get('/')).text).not.toContain('Now due')
    await sleep(due - Date.now() + 20)

    expect(await blog.get('/')).toMatchObject({ outcome: 'miss', text: expect.stringContaining('Now due') })
    expect((await blog.get('/posts/right-on-time')).status).toBe(200)
  })

  test("keeps the editor's pages apart, until signing out", async () => {
    const blog = await startBlog(args)
    await blog.warm(edited)
    const editor = await signIn(blog)

    const own = await editor.get(edited)
    expect(own).toMatchObject({ outcome: 'bypass', reason: 'cookie', text: expect.stringContaining('Edit this post') })
    expect((await blog.get(edited)).text).not.toContain('Edit this post')

    await editor.submit('/editor/logout')
    expect((await editor.get(edited)).outcome).toBe('hit')
  })

  test('removes a session cookie left from an earlier run, and can still sign in', async () => {
    const blog = await startBlog(args)
    await blog.warm(edited)
    const [visitor, editor] = [browser(blog), browser(blog)]
    for (const { jar } of [visitor, editor]) jar.set('blog.session', 'old').set('blog.session.sig', 'old')

    await visitor.get(edited)
    await editor.post('/login', { password: 'keep-pages' })

    expect((await visitor.get(edited)).outcome).toBe('hit')
    expect((await editor.get('/editor')).status).toBe(200)
  })

  test("clears the notice's tag, which reaches only the home page", async () => {
    const blog = await startBlog(args)
    const editor = await signIn(blog)
    await blog.warm('/', untouched)

    await editor.submit('/editor/notice', { notice: 'Back <b>soon</b>' })

    expect(await blog.get('/')).toMatchObject({ outcome: 'miss', text: expect.stringContaining('Back &lt;b&gt;soon') })
    expect((await blog.get(untouched)).outcome).toBe('hit')
  })

  test('saves a post from the form, with its HTML and script links made harmless', async () => {
    const blog = await startBlog(args)
    const editor = await signIn(blog)
    await blog.warm(edited, untouched)
    const source = markdown(
      '</title><script>bad()</script>',
      [
        '<script>bad()</script>',
        'Inline <code><img src=x onerror=bad() </code></textarea>',
        '[a](javascript:bad()) [b](javascript&#58;bad()) <javascript:bad()> ![" onerror="bad()](/x)',
      ].join('\n\n'),
    )

    const saved = await editor.submit(`/editor${edited}`, { source })

    expect([saved.status, saved.headers.location]).toEqual([303, edited])
    expect(await readFile(blog.file('edit-this-file.md'), 'utf8')).toBe(source)
    for (const { text } of [await blog.get(edited), await blog.get('/'), await editor.get(`/editor${edited}`)]) {
      expect(text).toContain('&lt;script&gt;bad()')
      expect(text).not.toMatch(/<script>|<img src=x|href="javascript|onerror="/)
    }
    expect((await blog.get(untouched)).outcome).toBe('hit')
  })

  test('refuses an edit without the password, the token or valid front matter', async () => {
    const blog = await startBlog(args)
    const before = await readFile(blog.file('edit-this-file.md'), 'utf8')
    const [stranger, editor] = [browser(blog), await signIn(blog)]
    const [url, source] = [`/editor${edited}`, markdown('Changed')]

    expect((await stranger.post('/login', { password: 'wrong' })).status).toBe(403)
    expect((await stranger.post(url, { source })).headers.location).toBe('/login')
    expect([303, 404]).toContain((await stranger.post(`/EDITOR${edited}`, { source })).status)
    expect((await editor.post(url, { source })).status).toBe(403)
    expect((await editor.post(url, { source, _csrf: 'wrong' })).status).toBe(403)
    const invalid = await editor.submit(url, { source: markdown('Changed', 'Text.', 'tomorrow') })
    expect(invalid).toMatchObject({ status: 422, text: expect.stringContaining('use 2025-03-01') })

    expect(await readFile(blog.file('edit-this-file.md'), 'utf8')).toBe(before)
  })

  test('neither reads nor writes outside the content folder', async () => {
    const blog = await startBlog(args)
    const editor = await signIn(blog)
    await writeFile(blog.file('../outside.md'), markdown('Outside'))

    expect((await blog.get('/posts/..%2Foutside')).status).toBe(404)
    expect((await editor.get('/editor/posts/..%2Foutside')).status).toBe(404)
    expect((await editor.submit('/editor/posts/..%2Foutside', { source: markdown('Changed') })).status).toBe(404)
    expect(await readFile(blog.file('../outside.md'), 'utf8')).toBe(markdown('Outside'))
  })
})

describe('starting the example blog', () => {
  test.each(['http', '-1', '65536'])('explains that PORT=%s is not a port', async (port) => {
    const { exitCode, output } = await launch([], port)

    expect(exitCode).toBe(1)
    expect(output).toContain(`PORT must be a whole number from 0 to 65535, not "${port}"`)
  })

  test('explains that the port is taken', async () => {
    const { port } = await listen(() => {})

    const { exitCode, output } = await launch([], String(port))

    expect(exitCode).toBe(1)
    expect(output).toContain(`Port ${port} is already in use`)
  })
})
