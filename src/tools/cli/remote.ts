import { createInterface } from 'node:readline'
import { Readable } from 'node:stream'
import type { ReadableStream } from 'node:stream/web'
import { plainMessage } from '../../support/errors.ts'
import type { AppOperations, JobLine, Watching } from '../operations/operations.ts'

/** Listing a large store takes a while. */
const TIMEOUT_MS = 120_000

/** The operations of a running app, through its admin API. */
export function remoteOperations(address: string): AppOperations {
  const url = URL.canParse(address) ? new URL(address) : undefined
  if (!url || !/^https?:$/.test(url.protocol) || url.username || url.password) {
    throw new Error("--admin takes the admin page's http or https URL. The token goes in PAGEKEEP_TOKEN")
  }
  const sent = process.env.PAGEKEEP_TOKEN?.trim()
  if (sent && !/^[!-~]+$/.test(sent)) throw new Error('PAGEKEEP_TOKEN holds characters that no token has')
  const base = url.origin + url.pathname.replace(/\/+$/, '')

  const send = (name: string, body: object | undefined, signal: AbortSignal): Promise<Response> =>
    fetch(`${base}/api/${name}`, {
      method: body ? 'POST' : 'GET',
      headers: { 'Content-Type': 'application/json', ...(sent && { Authorization: `Bearer ${sent}` }) },
      body: body && JSON.stringify(body),
      // The token goes only where it was told to.
      redirect: 'manual',
      signal,
    }).catch((error: Error) => Promise.reject(new Error(`cannot reach ${base}: ${plainMessage(error.cause ?? error)}`)))

  const jsonOf = async (response: Response): Promise<Record<string, unknown>> =>
    Object(await response.json().catch(() => undefined))

  function failure({ status }: Response, { error }: Record<string, unknown>): Error {
    if (status === 401) return new Error(`${base} refused the token. Set PAGEKEEP_TOKEN to the admin's token`)
    return new Error(typeof error === 'string' ? error : `${base} is not a pagekeep admin: it answered ${status}`)
  }

  /** `member` is in every real answer, so that some other JSON is not taken for success. */
  async function call<Answer>(name: string, member: string, body?: object): Promise<Answer> {
    const response = await send(name, body, AbortSignal.timeout(TIMEOUT_MS))
    const answer = await jsonOf(response)
    if (response.ok && member in answer) return answer as Answer
    throw failure(response, answer)
  }

  /** A call that answers with its progress, and may take any time. */
  async function follow<Progress, Result>(
    name: string,
    body: object,
    { onProgress, signal }: Watching<Progress>,
  ): Promise<Result> {
    const response = await send(name, body, signal)
    if (!response.ok || !response.headers.get('content-type')?.startsWith('application/x-ndjson'))
      throw failure(response, await jsonOf(response))
    let last: JobLine<Progress, Result> | undefined
    try {
      for await (const text of createInterface(Readable.fromWeb(response.body as ReadableStream))) {
        last = Object(JSON.parse(text)) as JobLine<Progress, Result>
        if ('progress' in last) onProgress(last.progress)
      }
    } catch (error) {
      throw new Error(`the answer from ${base} was cut off: ${plainMessage(error)}`)
    }
    if (last && 'result' in last) return last.result
    throw new Error(last && 'error' in last ? last.error : `the answer from ${base} was cut off`)
  }

  return {
    report: () => call('report', 'store'),
    tags: ({ offset = 0, limit = 50 }) => call(`tags?offset=${offset}&limit=${limit}`, 'items'),
    inspect: (page) => call(`inspect?${new URLSearchParams({ url: page })}`, 'variants'),
    popular: (count) => call(`popular?limit=${count}`, 'length'),
    clear: (request) => call('clear', 'cleared', request),
    audit: (urls, watching) => follow('audit', { urls }, watching),
  }
}
