import type { ListQuery, Operations } from '../operate/operations.ts'
import { plainMessage } from '../support/errors.ts'

/** Listing a large store takes a while. */
const TIMEOUT = 120_000

/** The operations of a running app, through its admin API. */
export function remoteOperations(address: string, token: string | undefined): Operations {
  const url = URL.canParse(address) ? new URL(address) : undefined
  if (!url || !/^https?:$/.test(url.protocol) || url.username || url.password) {
    throw new Error("--admin takes the admin page's http or https URL. The token goes in PAGEKEEP_TOKEN")
  }
  const sent = token?.trim()
  if (sent && !/^[!-~]+$/.test(sent)) throw new Error('PAGEKEEP_TOKEN holds characters that no token has')
  const base = url.origin + url.pathname.replace(/\/+$/, '')

  /** `member` is in every real answer, so that some other JSON is not taken for success. */
  async function call<Answer>(name: string, member: string, body?: object): Promise<Answer> {
    const response = await fetch(`${base}/api/${name}`, {
      method: body ? 'POST' : 'GET',
      headers: { 'Content-Type': 'application/json', ...(sent && { Authorization: `Bearer ${sent}` }) },
      body: body && JSON.stringify(body),
      // The token goes only where it was told to.
      redirect: 'manual',
      signal: AbortSignal.timeout(TIMEOUT),
    }).catch((error: Error) => Promise.reject(new Error(`cannot reach ${base}: ${plainMessage(error.cause ?? error)}`)))
    const answer = Object(await response.json().catch(() => undefined))
    if (response.ok && member in answer) return answer
    if (response.status === 401) throw new Error(`${base} refused the token. Set PAGEKEEP_TOKEN to the admin's token`)
    throw new Error(
      typeof answer.error === 'string'
        ? answer.error
        : `${base} is not a pagekeep admin: it answered ${response.status}`,
    )
  }

  const asQuery = ({ search = '', offset = 0, limit = 50 }: ListQuery): URLSearchParams =>
    new URLSearchParams({ search, offset: String(offset), limit: String(limit) })

  return {
    report: () => call('report', 'store'),
    pages: (query) => call(`pages?${asQuery(query)}`, 'items'),
    tags: (query) => call(`tags?${asQuery(query)}`, 'items'),
    inspect: (page) => call(`inspect?${new URLSearchParams({ url: page })}`, 'variants'),
    popular: (count) => call(`popular?limit=${count}`, 'length'),
    clear: (request) => call('clear', 'cleared', request),
  }
}
