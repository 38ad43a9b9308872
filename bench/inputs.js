/*
 * What request inputs and the audit cost. The differences are smaller than a machine's changes of speed, so the servers
 * that are compared are loaded at the same time on one core, and each is charged its own processor time.
 */
import { readdirSync, readFileSync } from 'node:fs'
import { ask, checkPage, countRequests, median } from './load.js'
import { ACCEPT_ENCODING } from './page.js'
import { startApp } from './servers.js'

const WARM_UP_SECONDS = 14

/** With Host, a dozen. */
const BROWSER = {
  'sec-ch-ua': '"Chromium";v="140", "Not=A?Brand";v="24", "Google Chrome";v="140"',
  'sec-ch-ua-mobile': '?0',
  'sec-ch-ua-platform': '"Windows"',
  'Upgrade-Insecure-Requests': '1',
  'User-Agent':
    'Mozilla/5.0 (Windows NT 10.0; Win64; x64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36',
  Accept: 'text/html,application/xhtml+xml,application/xml;q=0.9,image/avif,image/webp,image/apng,*/*;q=0.8',
  'Sec-Fetch-Site': 'none',
  'Sec-Fetch-Mode': 'navigate',
  'Sec-Fetch-Dest': 'document',
  'Accept-Encoding': ACCEPT_ENCODING,
  'Accept-Language': 'de-DE,de;q=0.9,en;q=0.8',
}

/** Microseconds, in all of a process's threads. */
const processorTime = (pid) =>
  readdirSync(`/proc/${pid}/task`)
    .map((thread) => Number.parseInt(readFileSync(`/proc/${pid}/task/${thread}/schedstat`, 'utf8'), 10) / 1000)
    .reduce((sum, each) => sum + each)

async function start(name) {
  const each = { name, server: await startApp(name), headers: BROWSER, distinct: name.includes('miss') }
  if (each.distinct) {
    const status = (await ask(each)).resume().headers['cache-status']
    if (!/stored/.test(status)) throw new Error(`${name} said ${status}`)
    return each
  }
  for (const other of [{}, { 'User-Agent': 'another' }, { 'Accept-Language': 'en' }])
    await checkPage({ ...each, headers: { ...BROWSER, ...other } })
  const renders = await each.server.renders()
  if (!name.includes('audited') && renders !== (name.includes('two inputs') ? 3 : 1))
    throw new Error(`${name} rendered ${renders} times for three visitors`)
  return each
}

async function timePerRequest(each, seconds) {
  const before = processorTime(each.server.pid)
  const requests = await countRequests(each, seconds)
  return (processorTime(each.server.pid) - before) / requests
}

/** For each server, its microseconds a request in each round. */
async function race(names, rounds, seconds) {
  const cases = await Promise.all(names.map(start))
  const load = (time) => Promise.all(cases.map((each) => timePerRequest(each, time)))
  const countRenders = () => Promise.all(cases.map(({ server }) => server.renders()))
  await load(WARM_UP_SECONDS)
  const before = await countRenders()
  const times = []
  const used = () => cases.reduce((sum, { server }) => sum + processorTime(server.pid), 0)
  const [startedAt, usedBefore] = [performance.now(), used()]
  // The servers share the core, so a round is twice as long as elsewhere.
  for (let round = 0; round < rounds; round++) times.push(await load(2 * seconds))
  const share = (used() - usedBefore) / 1000 / (performance.now() - startedAt)
  if (share < 0.8)
    console.log(`The servers had only ${(100 * share).toFixed(0)}% of their core, so these figures are not reliable.`)
  const after = await countRenders()
  return cases.map(({ name, server }, at) => {
    server.stop()
    const renders = after[at] - before[at]
    if (renders > 0 !== /miss|audited/.test(name)) throw new Error(`${name} rendered ${renders} times under load`)
    return times.map((round) => round[at])
  })
}

/** The median of a comparison within each round, as text with the rounds' range. */
function compare(a, b, combine, digits, unit = '') {
  const values = a.map((time, round) => combine(time, b[round]))
  const [middle, least, most] = [median(values), Math.min(...values), Math.max(...values)]
  return `${middle.toFixed(digits)}${unit} (${least.toFixed(digits)} to ${most.toFixed(digits)})`
}

/** Rows for the table of measures. `wrap` has the shortest hit, so anything added to a hit weighs most there. */
export async function measureInputs({ rounds, seconds }) {
  const speed = (time, other) => other / time
  console.log('Inputs: hits on wrap')
  const names = ['hit, unwatched', 'hit', 'hit, two inputs', 'hit, audited'].map((kind) => `wrap: ${kind}`)
  const [unwatched, none, two, audited] = await race(names, rounds, seconds)
  const lost = (time, other) => 100 * (1 - speed(time, other))
  const rows = [
    ['wrap, hit with no inputs ÷ `inputs: false`', compare(none, unwatched, speed, 2)],
    ['wrap, hit with two inputs ÷ none', compare(two, none, speed, 2)],
    ['wrap, hits lost to `audit: 0.01`', compare(audited, none, lost, 1, '%')],
  ]
  for (const mount of ['Express', 'Koa']) {
    console.log(`Inputs: misses on ${mount}`)
    const [unwatched, watched] = await race([`${mount}: miss, unwatched`, `${mount}: miss`], rounds, seconds)
    const added = compare(watched, unwatched, (time, other) => time - other, 0, ' µs')
    rows.push([`${mount}, time added by watching a miss of ${median(unwatched).toFixed(0)} µs`, added])
  }
  return rows
}
