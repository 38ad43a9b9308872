import { randomUUID } from 'node:crypto'
import { ignore } from '../../../support/awaitable.ts'
import { untracked } from '../drivers/pg.ts'
import type { Client as PgClient } from '../drivers/pg-types.ts'
import type { Row } from '../types.ts'

/** One attempt at listening, on either driver. It is not used again once it has failed. */
export interface ListenConnection {
  listen(channels: readonly string[]): Promise<unknown>
  /** A round trip on the listening connection. Earlier notifications arrive before its answer. */
  ping(): Promise<unknown>
  /** Runs a statement on some other connection. */
  askElsewhere(sql: string): Promise<Row[]>
  /** It does not wait for a server that may never answer. */
  close(): void
}

export interface ListenEvents {
  notified(channel: string, payload: string): void
  lost(cause: unknown): void
}

export type Connect = (events: ListenEvents) => ListenConnection

interface PostgresInstance {
  options: { host: string[]; port: number[]; database?: string }
  unsafe(sql: string): Promise<Row[]>
  listen(
    channel: string,
    onNotify: (payload: string) => void,
    onListen?: () => void,
    onError?: (error: unknown) => void,
  ): Promise<{ unlisten(): Promise<void> }>
}

function withPg(Client: new (config: string | object) => PgClient, config: string | object): Connect {
  return ({ notified, lost }) => {
    const clients = new Set<PgClient>()
    let listening: PgClient | undefined
    const open = async (onError: (error: unknown) => void): Promise<PgClient> => {
      const client = untracked(new Client(config))
      clients.add(client)
      client.on('error', onError)
      await client.connect()
      client.connection?.stream?.unref?.()
      return client
    }
    const end = (client: PgClient): void => {
      if (!clients.delete(client)) return
      client.end().catch(ignore)
      client.connection?.stream?.destroy?.()
    }
    return {
      async listen(channels) {
        listening = await open(lost)
        listening.on('notification', ({ channel, payload }) => notified(channel, payload ?? ''))
        await listening.query(channels.map((channel) => `LISTEN ${channel}`).join(';'))
      },
      ping: async () => listening?.query('SELECT 1'),
      async askElsewhere(sql) {
        const client = await open(ignore)
        return (await client.query(sql).finally(() => end(client))).rows
      },
      close: () => clients.forEach(end),
    }
  }
}

/** An instance has one connection for all its listeners, which it opens again by itself and lets nobody else query. */
function withPostgres(sql: PostgresInstance, tracked: PostgresInstance): Connect {
  return ({ notified, lost }) => {
    const subscriptions: ReturnType<PostgresInstance['listen']>[] = []
    const pingChannel = `pagekeep_${randomUUID().slice(0, 8)}`
    const subscribe = (channel: string): Promise<unknown> => {
      let times = 0
      const onListen = (): unknown => ++times > 1 && lost(new Error('the connection was lost'))
      const subscription = sql.listen(channel, (payload) => notified(channel, payload), onListen, lost)
      subscriptions.push(subscription)
      return subscription
    }
    return {
      listen: (channels) => Promise.all(channels.map(subscribe)),
      ping: async () => (await sql.listen(pingChannel, ignore)).unlisten(),
      // A query on an instance that is not tracked would be reported as the app's mistake.
      askElsewhere: async (text) => tracked.unsafe(text),
      close() {
        for (const each of subscriptions.splice(0)) each.then(({ unlisten }) => unlisten()).catch(ignore)
      },
    }
  }
}

/** Whether a connection string or config names nothing but the instance's own database. */
function isAddressOf({ options }: PostgresInstance, config: string | object): boolean {
  if (typeof config === 'string' && !URL.canParse(config)) return false
  const url = typeof config === 'string' ? new URL(config) : undefined
  const { host, port, database } = url
    ? { host: url.hostname.replace(/^\[|\]$/g, ''), port: url.port, database: url.pathname.slice(1) }
    : (config as Record<string, unknown>)
  const agrees = (given: unknown, own: unknown): boolean =>
    !given || [String(own), encodeURIComponent(String(own))].includes(String(given))
  return agrees(host, options.host) && agrees(port, options.port) && agrees(database, options.database)
}

const isPostgres = (value: unknown): value is PostgresInstance => typeof value === 'function' && 'listen' in value

/** `name` is that of the adapter that has recognised `driver`. */
export function connectorFor(name: string, driver: object, config: string | object): Connect {
  if (name !== 'pg' && name !== 'postgres')
    throw new TypeError(`pagekeep: option "listen" of trackSql() needs PostgreSQL, through pg or postgres; got ${name}`)
  if (name === 'pg') return withPg(Object(driver).Client, config)
  const sql = driver as PostgresInstance
  if (isPostgres(config)) return withPostgres(config, sql)
  if (isAddressOf(sql, config)) return withPostgres(sql, sql)
  throw new TypeError(
    'pagekeep: an instance of postgres can listen only at its own address. To listen at another, give option "listen" of trackSql() an instance for it: listen: postgres(url)',
  )
}
