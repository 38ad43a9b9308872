import express from 'express'
import pg from 'pg'
import { describe, expect, onTestFinished, vi } from 'vitest'
import { listen } from '../../support/http.ts'
import { lacks } from '../../support/requirements.ts'
import { runSample, samplesOf, testSamples } from '../samples.ts'
import { runCommand, setEnv, usePosts } from './blog.ts'

const GUIDE = 'docs/guides/shadow.md'
const PAGEKEEP_TOKEN = 'a-long-random-token-for-the-test'
const newPosts = usePosts()

/** Runs the guide's set-up on an app that keeps a user's name in memory, and changes that name until the page has drifted. */
async function startStaleSite() {
  setEnv({ PAGEKEEP_TOKEN })
  const { pool } = await newPosts()
  const [app, warn] = [express(), vi.fn()]
  const { cache } = await runSample(samplesOf(GUIDE)[0], { app, pg, console: { warn } })
  onTestFinished(() => cache.close())
  let name = 'Ann'
  const site = await listen(app.get('/about', (_req, res) => res.send(name)))
  await site.get('/about')
  expect((await site.get('/about')).reason).toBe('shadow')

  await pool.query("UPDATE users SET name = 'New' WHERE id = 1")
  name = 'New'

  for (const _ of [1, 2]) expect((await site.get('/about')).text).toBe('New')
  await expect.poll(() => warn.mock.calls, { timeout: 15_000 }).toHaveLength(1)
  return { site, cache, warn }
}

describe.skipIf(lacks('postgres'))('the guide to shadow mode', () => {
  testSamples(
    GUIDE,
    {
      'shadow: true': async () => {
        const { cache, warn } = await startStaleSite()

        expect(warn).toHaveBeenCalledWith('stale', '/about', expect.arrayContaining(['users']))
        await expect.poll(async () => (await cache.stats()).shadow).toEqual({ wouldHit: 3, differed: 2 })
        expect(await cache.has('/about')).toBe(true)
      },

      'npx pagekeep': async (command) => {
        const { site } = await startStaleSite()

        const said = await runCommand(command.replace('https://example.com', site.origin), site.port, {
          PAGEKEEP_TOKEN,
        })

        expect(said.replace(/\s+/g, ' ')).toMatch(/would have answered 75%.*wrong on 1 route.*everyPage: \['users'\]/)
      },
    },
    ['js', 'sh'],
  )
})
