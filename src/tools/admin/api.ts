import { randomUUID } from 'node:crypto'
import { hostname } from 'node:os'
import { internalsOf } from '../../internals.ts'
import type { ResponseCache } from '../../model/cache.ts'
import { knownSources } from '../../model/known-sources.ts'
import { StoreError } from '../../model/store.ts'
import { plainMessage } from '../../support/errors.ts'
import { explanationOf } from '../operations/explanation.ts'
import { LocalOperations } from '../operations/local.ts'
import type { ClearRequest, ListQuery } from '../operations/operations.ts'
import { type Access, isAllowed, refuseCrossSite } from './guard.ts'
import { type Activity, recordHistory } from './history.ts'
import { type Asked, json, Refused, type Reply, readJson } from './http.ts'
import { auditJob, warmJob } from './jobs.ts'
import { startMetrics } from './metrics.ts'
import { adminPage } from './page.ts'

const MAX_LISTED = 1000

type Route = [method: 'GET' | 'POST', answer: (asked: Asked, query: URLSearchParams) => Promise<Reply>]

function countIn(query: URLSearchParams, name: string, most = Number.MAX_SAFE_INTEGER): number | undefined {
  const text = query.get(name)
  if (text === null) return undefined
  if (/^\d+$/.test(text) && Number(text) <= most) return Number(text)
  throw new Refused(400, `"${name}" takes a whole number up to ${most}.`)
}

function listQuery(query: URLSearchParams): ListQuery {
  return {
    search: query.get('search') ?? '',
    offset: countIn(query, 'offset'),
    limit: countIn(query, 'limit', MAX_LISTED),
  }
}

function refusalFor(error: unknown): Refused {
  if (error instanceof Refused) return error
  const isBadInput = error instanceof TypeError && error.message.startsWith('pagekeep: ')
  return new Refused(isBadInput ? 400 : error instanceof StoreError ? 503 : 500, plainMessage(error))
}

/** Gives the function that decides each request to the admin, which does not reject. */
export function createApi(
  cache: ResponseCache,
  { baseUrl, ...access }: Access & { baseUrl?: string | URL | undefined },
): (asked: Asked) => Promise<Reply> {
  const { core, popularity } = internalsOf(cache, 'cacheAdmin()')
  const operations = new LocalOperations(cache, true)
  const history = recordHistory(core)
  const metrics = startMetrics(cache, operations)
  const reading = (read: (query: URLSearchParams) => unknown): Route => [
    'GET',
    async (_asked, query) => json(await read(query)),
  ]
  const trackers = knownSources.map(({ tracker }) => tracker)
  const answerer = { pid: process.pid, hostname: hostname(), instance: randomUUID() }
  const startedAt = performance.now()
  const activity = (): Activity => ({
    ...operations.counts(),
    ...operations.observer.read(),
    ...answerer,
    trackers,
    uptime: Math.round(performance.now() - startedAt),
    history: history(),
    verdict: operations.verdict?.(),
  })
  const explain = async (url: string) => ({ ...explanationOf(await operations.inspect(url), true), ...answerer })
  const routes = new Map<string, Route>([
    ['api/report', reading(() => operations.report())],
    ['api/activity', reading(activity)],
    ['api/pages', reading((query) => operations.pages(listQuery(query)))],
    ['api/tags', reading((query) => operations.tags(listQuery(query)))],
    ['api/inspect', reading((query) => operations.inspect(query.get('url') ?? ''))],
    ['api/explain', reading((query) => explain(query.get('url') ?? ''))],
    ['api/popular', reading((query) => popularity.top(countIn(query, 'limit') ?? 100))],
    ['api/clear', ['POST', async (asked) => json(await operations.clear((await readJson(asked)) as ClearRequest))]],
    ['api/warm', ['POST', warmJob(cache, baseUrl)]],
    ['api/audit', ['POST', auditJob(cache, operations)]],
    ['metrics', ['GET', async () => ({ type: 'text/plain; version=0.0.4', body: await metrics() })]],
  ])

  async function dispatch(asked: Asked): Promise<Reply> {
    const [, path = '', query] = /^([^?]*)\??(.*)$/s.exec(asked.url) ?? []
    // Routers differ on whether they take the mount point off, so routes are known by how a path ends.
    const route = routes.get(/\/(api\/\w+)$/.exec(path)?.[1] ?? '') ?? routes.get(path.split('/').at(-1) ?? '')
    const method = asked.req.method === 'HEAD' ? 'GET' : asked.req.method
    const isPage = !route && method === 'GET'
    const isIn = await isAllowed(access, asked).catch((error) => core.reporter.error(error))
    if (!isIn) {
      if (!access.token) throw new Refused(403, 'Not allowed.')
      const challenge = { 'WWW-Authenticate': 'Bearer realm="pagekeep"' }
      // The page holds no data, and is where a person enters the token.
      if (isPage) return { ...adminPage, status: 401, headers: { ...adminPage.headers, ...challenge } }
      throw new Refused(401, 'The token is missing or wrong.', challenge)
    }
    if (isPage) return adminPage
    if (!route) throw new Refused(404, 'There is no such call.')
    if (route[0] !== method) throw new Refused(405, `This call takes ${route[0]}.`, { Allow: route[0] })
    refuseCrossSite(asked.req)
    return route[1](asked, new URLSearchParams(query))
  }

  return (asked) =>
    dispatch(asked).catch((error) => {
      const { status, message, headers } = refusalFor(error)
      if (status >= 500) core.reporter.error(error)
      return { ...json({ error: message }), status, headers }
    })
}
