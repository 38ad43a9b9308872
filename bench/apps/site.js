/* An app's processes with a database server of their own, and a client of them. */
import { fork } from 'node:child_process'
import { once } from 'node:events'
import { readdirSync, readFileSync } from 'node:fs'
import { Agent, request } from 'node:http'
import { join } from 'node:path'
import { buffer } from 'node:stream/consumers'
import { brotliDecompressSync, gunzipSync } from 'node:zlib'
import { apps } from './apps.js'
import { upTo } from './content.js'

const BROWSER = {
  accept: '*/*',
  'accept-encoding': 'gzip, deflate, br',
  'accept-language': 'en',
  'user-agent': 'Mozilla/5.0',
}
const DECODERS = { br: brotliDecompressSync, gzip: gunzipSync, identity: (body) => body }
const MS_PER_TICK = 10

/** The processor time of a process and its children, both running and ended, from Linux's /proc. */
function familyProcessorMs(pid) {
  let ticks = 0
  for (const each of readdirSync('/proc').filter(Number)) {
    try {
      const fields = readFileSync(`/proc/${each}/stat`, 'utf8').split(') ').at(-1).split(' ').map(Number)
      if (Number(each) === pid || fields[1] === pid) ticks += fields[11] + fields[12] + fields[13] + fields[14]
    } catch (error) {
      if (!['ENOENT', 'ESRCH'].includes(error.code)) throw error
    }
  }
  return ticks * MS_PER_TICK
}

async function startProcess(node, settings, atEnd) {
  const env = { ...process.env, NODE_ENV: 'production' }
  const child = fork(join(import.meta.dirname, 'serve.js'), [JSON.stringify(settings)], { execPath: node, env })
  const ended = once(child, 'exit')
  atEnd(() => child.kill() && ended)
  async function answer() {
    const [message] = await Promise.race([once(child, 'message'), ended.then(() => [])])
    if (message === undefined) throw new Error(`A process of the ${settings.name} ended`)
    return message
  }
  function ask(...command) {
    child.send(command)
    return answer()
  }
  return { port: await answer(), ask }
}

/** `atEnd` is given a function for each thing that must be stopped. `settings` are those of serve.js. */
export async function startSite({ content, node, processes = 1, ...settings }, atEnd) {
  const app = apps[settings.name]
  const server = await app.startDatabase()
  atEnd(server.stop)
  const database = await server.createDatabase()
  await app.seed(database, content)
  const children = await Promise.all(upTo(processes).map(() => startProcess(node, { ...settings, database }, atEnd)))
  const agent = new Agent({ keepAlive: true })
  const cookies = new Map()

  async function send(turn, { method = 'GET', path, body }, headers) {
    const { port } = children[turn % processes]
    const sent = request({
      host: '127.0.0.1',
      port,
      agent,
      method,
      path,
      headers: { ...BROWSER, host: 'localhost', ...headers },
    })
    const [response] = await once(sent.end(body), 'response')
    const text = DECODERS[response.headers['content-encoding'] ?? 'identity'](await buffer(response)).toString()
    if (response.statusCode >= 400) throw new Error(`${method} ${path} gave ${response.statusCode}: ${text}`)
    return { text, headers: response.headers }
  }
  const askAll = (...command) => Promise.all(children.map((child) => child.ask(...command)))

  return {
    /** Guests are sent to the processes in turn. */
    read: (path, turn) => send(turn, { path }),
    /** A member keeps to one process, which may hold the session. */
    async write(step) {
      const [wanted, { id }] = [app.writes[step.write](step), step.user]
      const { headers } = await send(id, wanted, {
        'content-type': wanted.type,
        'content-length': Buffer.byteLength(wanted.body),
        cookie: cookies.get(id) ?? '',
      })
      if (headers['set-cookie']) cookies.set(id, headers['set-cookie'].map((line) => line.split(';')[0]).join('; '))
    },
    async usage() {
      const all = await askAll('usage')
      const sum = (name) => all.reduce((total, each) => total + each[name], 0)
      return { renders: sum('renders'), appMs: sum('processorMs') }
    },
    databaseMs: () => familyProcessorMs(server.pid()),
    slowDown: (ms) => askAll('slowDown', ms),
    startProfile: () => children[0].ask('startProfile'),
    writeProfile: (file) => children[0].ask('writeProfile', file),
  }
}
