import { ignore, withDeadline } from '../../../support/awaitable.ts'
import type { Row } from '../types.ts'
import { ANSWER_WITHIN, CONNECT_WITHIN } from './pg-connect.ts'
import type { Instance, Options, Pending } from './postgres-types.ts'

/*
 * An instance does not lead to the function that made it. But each comes with a second one for `subscribe`, whose `listen`
 * nobody uses, and `listen` makes a further instance with the same settings. The catalog is read through that one.
 */

/** The same object for every query of one instance, in its transactions too. */
export function keyOf(query: Pending): object | undefined {
  return query.handler.options ?? query.canceller
}

/** Runs the statements on a connection of their own. `onOwn` is given the key of the instance that runs them. */
export async function askOnce(
  sql: Instance,
  statements: readonly string[],
  onOwn: (key: object) => void,
): Promise<Row[][]> {
  const spare = sql.subscribe?.sql
  if (!spare) throw new Error('the catalog cannot be read through an instance of postgres that has no_subscribe set')
  const listening = unsentQuery(spare, () => spare.listen('pagekeep', ignore).catch(ignore))
  // Version 3 makes a new instance if it finds none. Version 4 keeps its own, which disconnects when it is idle.
  const own = spare.listen.sql
  if (own) {
    Object.assign(spare.listen, { sql: undefined, channels: {} })
    // Without them it cannot parse arrays.
    own.options.fetch_types = sql.options.fetch_types
  }
  onOwn(keyOf(listening) as object)
  Object.assign((own ?? listening.handler).options as Options, {
    connection: sql.options.connection,
    connect_timeout: CONNECT_WITHIN / 1000,
    query_timeout: ANSWER_WITHIN / 1000,
    idle_timeout: 0.1,
    min: 0,
    debug: false,
  })
  const Query = listening.constructor as new (strings: string[], values: [], handler: object) => Pending
  const ask = async (): Promise<Row[][]> => {
    const answers: Row[][] = []
    for (const text of statements)
      answers.push([...((await new Query([text], [], listening.handler).simple()) as Row[])])
    return answers
  }
  try {
    return await withDeadline(ask(), ANSWER_WITHIN, "the database's catalog")
  } finally {
    own?.end({ timeout: 0 }).catch(ignore)
  }
}

/** The last query that `action` makes, which fails instead of being sent. */
function unsentQuery(sql: Instance, action: () => void): Pending {
  const prototype = Object.getPrototypeOf(sql.unsafe(''))
  const made: Pending[] = []
  Object.defineProperty(prototype, 'handler', {
    configurable: true,
    set(this: Pending, value: unknown) {
      Object.defineProperty(this, 'handler', { value, configurable: true, enumerable: true, writable: true })
      made.push(this)
    },
  })
  try {
    action()
  } finally {
    delete prototype.handler
  }
  const query = made.at(-1)
  if (!query) throw new Error('the catalog cannot be read through this version of postgres')
  query.executed = true
  query.catch(ignore)
  query.reject(new Error('not sent'))
  return query
}
