import { createHash, randomUUID } from 'node:crypto'
import type { LedgerChange, LedgerView, Stamp } from '../../model/ledger.ts'
import { digest } from '../../support/bytes.ts'
import { toError } from '../../support/errors.ts'
import { LedgerMirror, type Mark } from '../shared/ledger-mirror.ts'
import { hasCode } from './clients.ts'
import type { Connection } from './connection.ts'
import { ledgerScript, MAX_CHANGES, NO_IDENTITY } from './ledger-script.ts'

/** A restart or failover ends the connection. In case a proxy hides that, the server is identified again this often. */
const TRUST_FOR_MS = 1000
const BAND = 1e15
const NEWLINE = 0x0a

type Reply = [epoch: Buffer, revision: number, floor: number, server: Buffer, head: Buffer, ...rest: unknown[][]]

/** What was last learnt of the server, and on which connection. */
interface Identified {
  server: string
  socket: string | undefined
  at: number
}

/** The ledger in Redis, and this process's mirror of its latest changes. */
export class RedisLedger {
  readonly mirror = new LedgerMirror()
  readonly #connection: Connection
  readonly #key: string
  readonly #script: string
  readonly #sha: string
  #identified: Identified | undefined
  /** The latest stamp in any reply. The mirror may be behind it. */
  #seen: Stamp = { epoch: '', revision: 0 }
  /** The ledger's first member at the mirror's stamp, if the last look found nothing new. */
  #quietHead: Buffer | undefined
  /** The script had to be sent, and has not yet run to its end. */
  #wasSent = false

  constructor(connection: Connection, key: string) {
    this.#connection = connection
    this.#key = key
    this.#script = ledgerScript(digest(key))
    this.#sha = createHash('sha1').update(this.#script).digest('hex')
  }

  async head(): Promise<Stamp> {
    const { stamp } = this.mirror
    const isLatest = stamp?.epoch === this.#seen.epoch && stamp.revision === this.#seen.revision
    if (isLatest && this.#quietHead && this.#isTrusted() && (await this.#isStill(this.#quietHead))) return stamp
    return this.#follow()
  }

  async read(names: readonly string[], since: number): Promise<LedgerView> {
    const [epoch, revision, floor, , , revisions, selectors] = await this.#run(['read', String(since), ...names])
    return {
      epoch: String(epoch),
      revision,
      floor,
      revisions: revisions as number[],
      selectors: (selectors as Buffer[]).map(readSelector),
    }
  }

  async record({ reset, names = [], slots = [], selectors = [] }: LedgerChange): Promise<void> {
    const shape = [reset ? 'reset' : 'keep', String(names.length), String(slots.length)]
    await this.#run(['record', ...shape, ...names, ...slots, ...selectors])
  }

  #isTrusted(): boolean {
    const { socket, at = 0 } = this.#identified ?? {}
    return socket !== undefined && socket === this.#connection.socket() && performance.now() - at < TRUST_FOR_MS
  }

  /**
   * Adds nothing to the head's score, if that member is still there. It costs what a GET does, and being a write it is
   * refused by a replica. Whatever a server refuses here is left to the script.
   */
  async #isStill(head: Buffer): Promise<boolean> {
    const socket = this.#connection.socket()
    try {
      const score = await this.#connection.send(this.#key, ['ZADD', this.#key, 'XX', 'INCR', '0', head])
      return score !== null && socket === this.#connection.socket()
    } catch (error) {
      // The server's own errors begin with a code in capitals.
      if (/^[A-Z]{3,} /.test(toError(error).message)) return false
      throw error
    }
  }

  async #follow(): Promise<Stamp> {
    const since = this.mirror.stamp
    const [epoch, revision, , , head, ...lists] = await this.#run([
      'follow',
      since?.epoch ?? '',
      String(since?.revision ?? 0),
    ])
    const stamp = { epoch: String(epoch), revision }
    const [selectors, log = [], ...scored] = lists as Buffer[][]
    const marks = since && log.length > 0 ? readLog(log, since.revision, revision) : readMarks(scored)
    if (since && selectors && marks)
      this.mirror.advance(since, stamp, marks, selectors.map(readSelector), log.length > 0)
    else this.mirror.restart(stamp)
    const isQuiet = since?.epoch === stamp.epoch && since.revision === revision && this.mirror.stamp === since
    this.#quietHead = isQuiet ? head : undefined
    return stamp
  }

  async #run(args: readonly string[]): Promise<Reply> {
    const [socket, at, known] = [this.#connection.socket(), performance.now(), this.#identified]
    const isKnown = this.#isTrusted() || (known?.server === NO_IDENTITY && at - known.at < TRUST_FOR_MS)
    const given = [
      randomUUID(),
      isKnown && known ? known.server : '',
      this.#seen.epoch,
      String(this.#seen.revision),
      ...args,
    ]
    const reply = (await this.#evaluate(given)) as Reply
    const [epoch, revision, , server] = reply
    this.#wasSent = false
    if (String(epoch) !== this.#seen.epoch || revision > this.#seen.revision)
      this.#seen = { epoch: String(epoch), revision }
    if (!isKnown || known?.server !== String(server)) this.#identified = { server: String(server), socket, at }
    // It may have been sent on a new connection, to a server that is not the one it was told of.
    return isKnown && socket !== this.#connection.socket() && args[0] !== 'record' ? this.#run(args) : reply
  }

  /** The script's text is sent only to a server that does not have it yet. */
  async #evaluate(args: readonly string[]): Promise<unknown> {
    const send = (command: string, script: string): Promise<unknown> =>
      this.#connection.send(this.#key, [command, script, '1', this.#key, this.#wasSent ? 'sent' : '', ...args])
    try {
      return await send('EVALSHA', this.#sha)
    } catch (error) {
      if (!hasCode(error, 'NOSCRIPT')) throw error
      this.#wasSent = true
      return send('EVAL', this.#script)
    }
  }
}

/**
 * The log's last line is that of revision `last`. Undefined if lines are missing. Each line is decoded alone, or a name
 * that is kept would hold on to its chunk.
 */
function readLog(chunks: readonly Buffer[], since: number, last: number): Mark[] | undefined {
  const marks: Mark[] = []
  let revision = last
  for (const chunk of chunks.toReversed()) {
    for (let end = chunk.length; revision > since; revision--) {
      const start = chunk.lastIndexOf(NEWLINE, end - 1)
      if (start < 0) break
      for (const name of chunk.toString('latin1', start + 1, end).split('\t')) if (name) marks.push([name, revision])
      end = start
    }
  }
  return revision > since ? undefined : marks.reverse()
}

/** Members and their scores in turn, or undefined if a list was cut short. `name ` and `slot ` are equally long. */
function readMarks(lists: readonly Buffer[][]): Mark[] | undefined {
  if (lists.some((list) => list.length > 2 * MAX_CHANGES)) return undefined
  const list = lists.flat()
  const marks: Mark[] = []
  for (let at = 0; at < list.length; at += 2)
    marks.push([String(list[at]).slice(5), Number(String(list[at + 1])) % BAND])
  return marks
}

function readSelector(member: Buffer): LedgerView['selectors'][number] {
  const [, revision, text] = /^selector (\d+) (.*)$/s.exec(String(member)) ?? []
  if (text === undefined) throw new Error('the ledger is damaged')
  return { revision: Number(revision), text }
}
