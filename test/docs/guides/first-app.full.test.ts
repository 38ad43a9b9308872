import { createRequire } from 'node:module'
import { pathToFileURL } from 'node:url'
import { describe, expect, onTestFinished, vi } from 'vitest'
import { tempFolder } from '../../support/files.ts'
import { startPostgres } from '../../support/postgres.ts'
import { lacks } from '../../support/requirements.ts'
import { samplesOf, startSample, testSamples } from '../samples.ts'

const GUIDE = 'docs/guides/first-app.md'
const installed = createRequire(new URL('../../sources/sql/installed/package.json', import.meta.url))
const form = { 'content-type': 'application/x-www-form-urlencoded' }

/** Sends the guide's `curl` commands, and checks what their comments say. */
async function followCommands(site) {
  const commands = samplesOf(GUIDE, ['sh']).flatMap((code) => code.match(/^curl .*/gm) ?? [])
  const answers = []
  // Until the catalog has been read in the background, a write invalidates every page.
  await vi.waitFor(async () => {
    await site.request('/notes/2', { method: 'POST', headers: form, body: 'title=Second' })
    await site.get('/notes/2')
    await site.request('/notes/1', { method: 'POST', headers: form, body: 'title=First' })
    expect((await site.get('/notes/2')).outcome).toBe('hit')
  }, 15_000)
  for (const command of commands) {
    const [, body, path, word] = /^curl (?:-i|-d (\S+)) [\d.:]+(\S+) +# (?:"(\w+)")?/.exec(command)
    const answer = await site.request(path, body && { method: 'POST', headers: form, body })
    if (word) expect(answer.cache, command).toHaveProperty(word)
    answers.push(body ? answer.status : JSON.parse(answer.text).title)
  }
  expect(answers).toEqual(['First', 'First', 204, 'New'])
  expect((await site.get('/notes/2')).outcome).toBe('hit')
  expect((await site.get('/notes/3')).status).toBe(404)
}

async function onPostgres(code) {
  const server = await startPostgres()
  onTestFinished(() => server.stop())
  const { url } = await server.createDatabase()
  const login = "app.post('/login', (req, res) => res.json((req.session.user = 'ann')))\n"
  const site = await startSample(code + login, { DATABASE_URL: url, SESSION_SECRET: 'test' })
  const greet = async (headers) => {
    const { outcome, text } = await site.get('/notes/1', headers)
    return { outcome, ...JSON.parse(text) }
  }

  await followCommands(site)

  expect(await greet({ 'accept-language': 'de' })).toMatchObject({ outcome: 'miss', greeting: 'Hallo' })
  expect(await greet({ 'accept-language': 'de-AT,de;q=0.9' })).toMatchObject({ outcome: 'hit', greeting: 'Hallo' })
  const [cookie] = (await site.request('/login', { method: 'POST' })).headers['set-cookie'][0].split(';')
  expect(await greet({ cookie })).toMatchObject({ outcome: 'bypass', user: 'ann' })
  expect(await greet()).toEqual({ outcome: 'hit', greeting: 'Hello', title: 'New' })
}

async function onSqlite(code) {
  const folder = await tempFolder()
  const driver = pathToFileURL(installed.resolve('better-sqlite3'))
  const program = code.replace("'better-sqlite3'", `'${driver}'`)

  await followCommands(await startSample(program, { DATABASE_FILE: folder.path('notes.db') }))
}

describe.skipIf(lacks('postgres'))('the guide to a whole app', () => {
  testSamples(GUIDE, { 'new pg.Pool': onPostgres, 'new Database': onSqlite })
})
