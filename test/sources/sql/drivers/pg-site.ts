import { connect as openSocket } from 'node:net'
import { setImmediate } from 'node:timers/promises'
import { expect, onTestFinished, vi } from 'vitest'
import { Invalidations } from '../../../../src/sources/invalidations.ts'
import { trackSql } from '../../../../src/sources/sql/index.ts'
import { frameworks, startSite } from '../../../support/site.ts'
import { barrier } from '../../../support/time.ts'

export const WRITE = "UPDATE posts SET title = 'New' WHERE id = 7"

/** Settings for pg that reach this address through a socket of the app's making. Their own port leads nowhere. */
export const throughOwnSocket = ({ host, port }) => ({
  port: 1,
  stream() {
    const socket = openSocket({ host, port })
    return Object.assign(socket, { connect: () => socket })
  },
})

/** A site whose page `/<id>` is `titleOf(id)`. `connect()` has to send a first query. */
export async function startTitles(driver, connect, titleOf) {
  const routes = { '/:id': ({ request }) => titleOf(Number(request.params.id)) }
  const site = await startSite(frameworks[1], { routes })
  const tracking = trackSql(site.cache, driver)
  await connect()
  await tracking.ready
  const read = () => Promise.all([site.get('/7'), site.get('/8')])
  return Object.assign(site, {
    tracking,
    fill: () => expect.poll(async () => (await read()).map(({ outcome }) => outcome)).toEqual(['hit', 'hit']),
    /** Each page's text, or `hit`. */
    titles: async () => (await read()).map(({ outcome, text }) => (outcome === 'hit' ? 'hit' : text)),
  })
}

/** Stands for a slow store: no write is recorded until the barrier opens. */
export function holdWrites() {
  const gate = barrier()
  const { invalidate } = Invalidations.prototype
  const spy = vi.spyOn(Invalidations.prototype, 'invalidate').mockImplementation(async function (...args) {
    await gate.wait()
    return invalidate.apply(this, args)
  })
  onTestFinished(() => spy.mockRestore())
  return gate
}

/** Checks that `write` ends only once it has been recorded. */
export async function expectHeld(write) {
  const gate = holdWrites()
  let hasEnded = false
  const done = write().finally(() => {
    hasEnded = true
  })
  await gate.reached
  for (let turn = 0; turn < 5; turn++) await setImmediate()
  expect(hasEnded).toBe(false)
  gate.open()
  return done
}
