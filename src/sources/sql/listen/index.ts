import { randomUUID } from 'node:crypto'
import { ignore, withDeadline } from '../../../support/awaitable.ts'
import type { SourceHost } from '../../host.ts'
import { ANSWER_LIMIT_MS, CONNECT_LIMIT_MS, type Feed, type FeedEvents, Listener } from '../../listener.ts'
import { warnings } from '../warnings.ts'
import type { Connect } from './connections.ts'
import { CHANNEL, readPayload } from './payload.ts'
import { TRIGGER_FUNCTION } from './triggers.ts'

const PROBE_CHANNEL = `${CHANNEL}_probe`

const COUNT_TRIGGERS = `SELECT count(*) FROM pg_catalog.pg_trigger JOIN pg_catalog.pg_proc p ON p.oid = tgfoid
  WHERE proname = '${TRIGGER_FUNCTION}' AND tgenabled <> 'D'`
const POOLER =
  'LISTEN was accepted, but a test notification never came. A pooler in transaction mode, such as PgBouncer, does that: give `listen` a direct connection'

/** Hears of other programs' writes through the notifications that the triggers send. */
export function listenToPostgres(host: SourceHost, connect: Connect): Listener {
  return new Listener(host, 'PostgreSQL', (events) => notifications(host, connect, events))
}

function notifications(host: SourceHost, connect: Connect, { heard, lost }: FeedEvents): Feed {
  const token = randomUUID()
  let isClosed = false
  let markProbed = ignore
  const probed = new Promise<void>((resolve) => {
    markProbed = resolve
  })
  const connection = connect({
    lost,
    notified(channel, payload) {
      if (channel === CHANNEL) {
        const { tags, narrowTags, names } = readPayload(payload, host.isIgnored)
        if (tags.length > 0) heard([...tags, ...narrowTags], names)
      } else if (payload === token) markProbed()
    },
  })

  /** It notifies from a second connection, since a pooler does pass on what arrives during a client's own query. */
  async function probe(): Promise<void> {
    const sql = `SELECT pg_notify('${PROBE_CHANNEL}', '${token}')::text AS sent, (${COUNT_TRIGGERS})::text AS triggers`
    const [row] = await withDeadline(connection.askElsewhere(sql), CONNECT_LIMIT_MS, 'connecting')
    if (Object.values(row ?? {})[1] === '0') host.core.reporter.warn(warnings.PAGEKEEP_SQL_NO_TRIGGERS())
    await withDeadline(probed, ANSWER_LIMIT_MS, 'a notification').catch((cause) => {
      throw new Error(POOLER, { cause })
    })
  }

  return {
    async open() {
      await withDeadline(connection.listen([CHANNEL, PROBE_CHANNEL]), CONNECT_LIMIT_MS, 'connecting')
      if (!isClosed) await probe()
    },
    ping: () => connection.ping(),
    close() {
      isClosed = true
      markProbed()
      connection.close()
    },
  }
}
