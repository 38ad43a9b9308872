import { randomUUID } from 'node:crypto'
import { clearTimeout, setTimeout } from 'node:timers'
import { inBatches, outsideRequest, withDeadline } from '../../../support/awaitable.ts'
import { plainMessage } from '../../../support/errors.ts'
import type { SourceHost } from '../../host.ts'
import { WriteSet } from '../../write-set.ts'
import { EVERY_TABLE } from '../tags.ts'
import { warnings } from '../warnings.ts'
import type { Connect, ListenConnection } from './connections.ts'
import { CHANNEL, namesOfPayload, narrowTagsOfPayload, tagsOfPayload } from './payload.ts'
import { TRIGGER_FUNCTION } from './triggers.ts'

const PROBE_CHANNEL = `${CHANNEL}_probe`
/** A stalled socket raises no error, so pages are served only for this long after a heartbeat that was answered. */
const LEASE = 1000
const HEARTBEAT_INTERVAL = 250
const ANSWER_LIMIT = 3000
const CONNECT_LIMIT = 10_000
const FIRST_RETRY = 100
const LONGEST_RETRY = 5000

const COUNT_TRIGGERS = `SELECT count(*) FROM pg_catalog.pg_trigger JOIN pg_catalog.pg_proc p ON p.oid = tgfoid
  WHERE proname = '${TRIGGER_FUNCTION}' AND tgenabled <> 'D'`
const POOLER =
  'LISTEN was accepted, but a test notification never came. A pooler in transaction mode, such as PgBouncer, does that: give `listen` a direct connection'

interface Heard {
  tags: readonly string[]
  names: readonly string[] | undefined
}

/** Hears of other programs' writes, and keeps pages that read the database from being served while it cannot. */
export class Listener {
  readonly #host: SourceHost
  readonly #connect: Connect
  readonly #ready: Promise<void>
  readonly #clear: (write: Heard) => Promise<void>
  /** Settles once all that has been heard is cleared. */
  #cleared: Promise<void> | undefined
  #markReady!: () => void
  #hasListened = false
  #isAwaited = false
  #isClosed = false
  #trustedUntil = 0
  #retryDelay = FIRST_RETRY
  #lastError: string | undefined
  #timer: NodeJS.Timeout | undefined
  /** Ends the present connection. */
  #drop: ((cause?: unknown) => void) | undefined

  constructor(host: SourceHost, connect: Connect) {
    this.#host = host
    this.#connect = connect
    this.#clear = inBatches(async (heard) => {
      const writes = new WriteSet(host.tags)
      for (const { tags, names } of heard) writes.add(tags, names)
      return host.invalidations.invalidate(writes)
    })
    this.#ready = new Promise((resolve) => {
      this.#markReady = resolve
    })
    host.serveOnlyWhile(() => performance.now() < this.#trustedUntil)
    host.onClose(() => this.#close())
    outsideRequest(() => this.#start())
  }

  /** Only a process that has asked for this is kept alive between attempts to connect. */
  get ready(): Promise<void> {
    this.#isAwaited = true
    if (!this.#hasListened) this.#timer?.ref()
    return this.#ready
  }

  async #close(): Promise<void> {
    this.#isClosed = true
    this.#drop?.()
    clearTimeout(this.#timer)
    this.#markReady()
    await this.#cleared
  }

  #start(): void {
    const token = randomUUID()
    let markProbed: () => void
    const probed = new Promise<void>((resolve) => {
      markProbed = resolve
    })
    const isCurrent = (): boolean => this.#drop === drop
    const drop = (cause?: unknown): void => {
      if (!isCurrent()) return
      this.#drop = undefined
      this.#trustedUntil = 0
      markProbed()
      connection.close()
      if (!this.#isClosed) this.#retry(cause)
    }
    const connection = this.#connect({
      lost: drop,
      notified: (channel, payload) => {
        if (channel === CHANNEL && isCurrent()) this.#notified(payload)
        else if (payload === token) markProbed()
      },
    })
    const beat = async (): Promise<void> => {
      const sentAt = performance.now()
      await withDeadline(connection.ping(), ANSWER_LIMIT, 'a heartbeat')
      await this.#cleared
      if (!isCurrent()) return
      this.#trust(sentAt + LEASE)
      this.#after(HEARTBEAT_INTERVAL, () => beat().catch(drop))
    }
    const begin = async (): Promise<void> => {
      await withDeadline(connection.listen([CHANNEL, PROBE_CHANNEL]), CONNECT_LIMIT, 'connecting')
      if (isCurrent()) await this.#probe(connection, token, probed)
      if (!isCurrent()) return
      // Whatever was written before now went unheard.
      this.#heard([EVERY_TABLE])
      await beat()
    }
    this.#drop = drop
    begin().catch(drop)
  }

  /** It notifies from a second connection, since a pooler does pass on what arrives during a client's own query. */
  async #probe(connection: ListenConnection, token: string, probed: Promise<void>): Promise<void> {
    const sql = `SELECT pg_notify('${PROBE_CHANNEL}', '${token}')::text AS sent, (${COUNT_TRIGGERS})::text AS triggers`
    const [row] = await withDeadline(connection.askElsewhere(sql), CONNECT_LIMIT, 'connecting')
    if (Object.values(row ?? {})[1] === '0') {
      this.#host.core.reporter.warn(warnings.PAGEKEEP_SQL_NO_TRIGGERS())
    }
    await withDeadline(probed, ANSWER_LIMIT, 'a notification').catch((cause) => {
      throw new Error(POOLER, { cause })
    })
  }

  #notified(payload: string): void {
    const tags = tagsOfPayload(payload, this.#host.isIgnored)
    if (tags.length > 0) this.#heard([...tags, ...narrowTagsOfPayload(payload)], namesOfPayload(payload))
  }

  #heard(tags: readonly string[], names?: readonly string[]): void {
    if (tags.length > 0) this.#cleared = this.#clear({ tags, names })
  }

  #trust(until: number): void {
    this.#trustedUntil = until
    this.#retryDelay = FIRST_RETRY
    this.#lastError = undefined
    this.#hasListened = true
    this.#markReady()
  }

  #retry(cause: unknown): void {
    this.#after(this.#retryDelay, () => this.#start())
    this.#retryDelay = Math.min(2 * this.#retryDelay, LONGEST_RETRY)
    const message = `pagekeep: not listening to PostgreSQL, so pages that read it are not served from the cache: ${plainMessage(cause)}`
    if (message === this.#lastError) return
    this.#lastError = message
    this.#host.core.reporter.error(new Error(message, { cause }))
  }

  #after(delay: number, action: () => unknown): void {
    clearTimeout(this.#timer)
    this.#timer = outsideRequest(() => setTimeout(action, delay))
    if (this.#hasListened || !this.#isAwaited) this.#timer.unref()
  }
}
