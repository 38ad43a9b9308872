import { randomUUID } from 'node:crypto'
import { clearTimeout, setImmediate, setTimeout } from 'node:timers'
import { ignore, outsideRequest } from '../../support/awaitable.ts'
import {
  type Client,
  type Command,
  type CommandOptions,
  isCluster,
  isSentinel,
  type Master,
  refreshTopology,
} from './clients.ts'
import { slotOf } from './keys.ts'
import type { Source } from './sources.ts'

/** Bulk strings, whose marker is `$`, come as bytes. This also replaces any mapping set on the user's client. */
const AS_BYTES: CommandOptions = { typeMapping: { ['$'.charCodeAt(0)]: Buffer } }
/** After this much more silence the peer may be gone without a word, and a new connection is the only way to tell. */
const ABANDON_AFTER_MS = 5000
const ONLY_SERVER = 'the server'

export type Send = (command: Command) => Promise<unknown>

/**
 * Sends raw commands to masters, so neither a replica nor a client-side cache answers them. A server that owes an
 * overdue answer is sent nothing more: that bounds the queue, and a silent shard does not hold up the others.
 */
export class Connection {
  readonly #source: Source
  readonly #timeout: number
  readonly #overdue = new Map<string, number>()
  #connecting: Promise<Client> | undefined
  #isConnectingOverdue = false
  #named: { client: Client; epoch: number; name: string } | undefined
  #isClosed = false

  constructor(source: Source, timeout: number) {
    this.#source = source
    this.#timeout = timeout
  }

  /** Connects ahead of the first command, which will report any failure. */
  warmUp(): void {
    this.#client().catch(ignore)
  }

  async send(key: string, command: Command): Promise<unknown> {
    const client = await this.#client()
    if (isCluster(client)) {
      const master = client.slots[slotOf(key)]?.master
      if (!master || this.#isSilent(master)) refreshTopology(client, (other) => this.#isSilent(other))
      return this.#ask(master?.address ?? ONLY_SERVER, () => client.sendCommand(key, false, command, AS_BYTES))
    }
    return this.#ask(ONLY_SERVER, () =>
      isSentinel(client) ? client.sendCommand(false, command, AS_BYTES) : client.sendCommand(command, AS_BYTES),
    )
  }

  /** Names the connection in use. Undefined if that cannot be told, as when a Sentinel or Cluster client chooses among several. */
  socket(): string | undefined {
    const client = this.#source.ready()
    if (!client || isCluster(client) || isSentinel(client) || client.socketEpoch === undefined) return undefined
    if (this.#named?.client !== client || this.#named.epoch !== client.socketEpoch)
      this.#named = { client, epoch: client.socketEpoch, name: randomUUID() }
    return this.#named.name
  }

  /** A way to reach each master, for commands that have no key. */
  async masters(): Promise<Send[]> {
    const client = await this.#client()
    if (!isCluster(client)) return [(command) => this.send('', command)]
    return client.masters.map(
      (master) => (command) =>
        this.#ask(master.address, async () => (await client.nodeClient(master)).sendCommand(command, AS_BYTES)),
    )
  }

  close(): void {
    this.#isClosed = true
    this.#source.close()
  }

  async #client(): Promise<Client> {
    if (this.#isClosed) throw new Error('the connection is closed')
    const client = this.#source.ready()
    if (client) return client
    if (this.#isConnectingOverdue) throw new Error('the client is not connected')
    this.#connecting ??= outsideRequest(() => this.#connect())
    return this.#connecting
  }

  #connect(): Promise<Client> {
    const attempt = this.#source.connect().finally(() => {
      this.#connecting = undefined
      this.#isConnectingOverdue = false
    })
    ifStillPending(attempt, Math.max(this.#timeout, ABANDON_AFTER_MS), () => {
      this.#isConnectingOverdue = true
      this.#source.abandon()
    })
    return attempt
  }

  #isSilent({ address, client }: Master): boolean {
    return this.#overdue.has(address) || client?.isReady === false
  }

  #ask(server: string, send: () => Promise<unknown>): Promise<unknown> {
    if (this.#overdue.has(server)) throw new Error(`${server} is not answering`)
    const answer = send()
    ifStillPending(answer, this.#timeout, () => {
      this.#countOverdue(server, 1)
      answer.catch(ignore).then(() => this.#countOverdue(server, -1))
      ifStillPending(answer, ABANDON_AFTER_MS, () => this.#source.abandon())
    })
    return answer
  }

  #countOverdue(server: string, step: number): void {
    const count = (this.#overdue.get(server) ?? 0) + step
    if (count > 0) this.#overdue.set(server, count)
    else this.#overdue.delete(server)
  }
}

/** Never keeps the process alive, and first lets it read an answer that is already waiting. */
function ifStillPending(work: Promise<unknown>, milliseconds: number, action: () => void): void {
  let isPending = true
  const check = (): void => {
    if (isPending) action()
  }
  const timer = setTimeout(() => setImmediate(check), milliseconds).unref()
  const settle = (): void => {
    isPending = false
    clearTimeout(timer)
  }
  work.then(settle, settle)
}
