import { setTimeout } from 'node:timers/promises'
import { expect } from 'vitest'
import { cacheContext } from '../../src/index.ts'
import { tempFolder } from '../support/files.ts'
import { startSite } from '../support/site.ts'
import { barrier } from '../support/time.ts'

export const pages = {
  '/posts/1': { tags: ['posts:1', 'news'], file: 'one.md' },
  '/posts/2': { tags: ['posts:2'], expireIn: 20_000 },
  '/list': { tags: ['posts', 'news'], file: 'two.md', expireIn: 40_000 },
}
const TTL = 60_000

/**
 * A real site beside a model of it. The model is the list of renders, each with the data it read and the moment from
 * which promise 1 forbids serving it. It says nothing on when a page must be a hit, or on who renders it.
 */
export async function startWorld(framework, options, tally) {
  const files = await tempFolder({ 'one.md': 'edit 0', 'two.md': 'edit 0' })
  const data = Object.fromEntries(Object.keys(pages).map((path) => [path, 0]))
  const renders = []
  const visits = []
  let edits = 0

  async function render({ req }) {
    const { tags, file, expireIn } = pages[req.url]
    const visit = visits[req.headers['x-visit']]
    const expiresAt = expireIn ? site.clock.now() + expireIn : Number.POSITIVE_INFINITY
    const record = { id: renders.length, path: req.url, data: data[req.url], expiresAt, dead: false, running: true }
    renders.push(record)
    const register = () => {
      cacheContext().tag(...tags)
      if (file) cacheContext().dependOn(file)
      if (expireIn) cacheContext().expireAt(expiresAt)
    }
    if (!visit?.late) register()
    if (visit) visit.rendering = true
    await visit?.gate.wait()
    if (visit?.late) register()
    record.running = false
    return JSON.stringify({ id: record.id, data: record.data })
  }

  const routes = Object.fromEntries(Object.keys(pages).map((path) => [path, render]))
  const site = await startSite(framework, { options: { ttl: TTL, root: files.root, ...options }, routes })
  const forbidden = (record) => record.dead || record.expiresAt <= site.clock.now()

  /** Forbids the renders of `paths` that began before `change` did, from the moment it has resolved. */
  async function outdate(paths, change) {
    const affected = renders.filter(({ path }) => paths.includes(path))
    tally.overtaken += affected.filter(({ running, dead }) => running && !dead).length
    await change()
    for (const record of affected) record.dead = true
  }

  function check(path, response, banned) {
    expect(response.status).toBe(200)
    const served = JSON.parse(response.text)
    expect(renders[served.id]).toMatchObject({ path, data: served.data })
    expect(banned, `${path} was answered with an old page`).not.toContain(served.id)
    if (response.outcome === 'hit') tally.hits++
  }

  async function request({ path, hold = false, late = false }) {
    const banned = renders.filter(forbidden).map(({ id }) => id)
    const contended = visits.some((other) => other.path === path && !other.done)
    const visit = { path, late, held: hold, gate: barrier() }
    if (!hold) visit.gate.open()
    visit.finished = site.get(path, { 'x-visit': visits.push(visit) - 1 }).then((response) => {
      visit.done = true
      check(path, response, banned)
    })
    // finish() reports the failure of a request that ends between steps.
    visit.finished.catch(() => {})
    // A request may wait for another's render of its URL, so then it gets a moment to move and no more.
    await Promise.race([visit.finished, ...(hold ? [visit.gate.reached] : []), ...(contended ? [setTimeout(15)] : [])])
  }

  async function release({ index }) {
    const held = visits.filter((visit) => visit.held && !visit.done)
    const visit = held[index % held.length]
    if (!visit) return
    visit.held = false
    visit.gate.open()
    if (visit.rendering) await visit.finished
  }

  async function releaseAll() {
    for (const { gate } of visits) gate.open()
    await Promise.all(visits.map(({ finished }) => finished))
  }

  return {
    request,
    release,
    write: ({ path }) => data[path]++,
    invalidate: ({ method, args, paths }) => outdate(paths, () => site.cache[method](...args)),
    advance: ({ milliseconds }) => site.clock.advance(milliseconds),
    edit({ file, settled }) {
      const paths = Object.keys(pages).filter((path) => pages[path].file === file)
      return outdate(paths, () => files[settled ? 'write' : 'writeNow'](file, `edit ${++edits}`))
    },
    /** Lets every render end, then asks for each page: whatever they left behind must not be old. */
    async finish() {
      await releaseAll()
      for (const path of Object.keys(pages)) await request({ path })
      expect(site.events.error).toEqual([])
    },
    async close() {
      await releaseAll().catch(() => {})
      await site.cache.close()
      site.server.close()
    },
  }
}
