import { parseGivenUrl } from '../../http/url.ts'
import type { AuditResult } from '../../model/audit.ts'
import { plainMessage } from '../../support/errors.ts'
import { Site } from '../../warm/site.ts'
import { listSitemap, parseListed, Unread } from '../../warm/sitemap.ts'
import type { Note } from '../../warm/text.ts'
import type { Sitemap } from '../../warm/url-file.ts'
import { remoteOperations } from './remote.ts'
import { type Target, withEnvironment } from './target.ts'
import { withProgress } from './terminal.ts'
import { type ListFlags, readFiles } from './url-files.ts'

/** The admin takes 256 KB of JSON. */
const BATCH_BYTES = 200_000
const BATCH_COUNT = 200

export type AuditFlags = Target & ListFlags

export interface Audited extends AuditResult {
  /** What was skipped in the text of a list. */
  notes: string[]
  /** Why it ended early. What it had found by then is kept, since those pages are no longer there to be found again. */
  error?: string
}

/** The lists are read from here, so that the app is never asked to fetch anything. */
async function urlsIn(source: string | Sitemap, admin: string, note: Note): Promise<(string | Unread)[]> {
  if (typeof source !== 'string' && !source.isIndex) return source.urls
  const first = typeof source === 'string' ? source : (source.urls[0] ?? admin)
  return listSitemap(new Site(parseGivenUrl(first, '--sitemap').origin ?? admin), source, note)
}

const sizeOf = (url: string): number => Buffer.byteLength(JSON.stringify(url)) + 1

function* batchesOf(urls: readonly string[]): Generator<string[]> {
  let [batch, size] = [[] as string[], 0]
  for (const url of urls) {
    if (batch.length === BATCH_COUNT || size + sizeOf(url) > BATCH_BYTES) {
      yield batch
      batch = []
      size = 0
    }
    batch.push(url)
    size += sizeOf(url)
  }
  if (batch.length > 0) yield batch
}

/** Only the app can render its pages, so this needs its admin API. */
export async function auditThroughApp(given: string[], flags: AuditFlags): Promise<Audited> {
  const { admin, redis, dir } = withEnvironment(flags)
  if (admin === undefined || (flags.admin !== undefined && (redis ?? dir) !== undefined)) {
    throw new Error(
      'audit renders pages again, which only the app can do. Use --admin URL instead of --redis or --dir, or call cache.audit() in the app',
    )
  }
  const app = remoteOperations(admin)
  if (given.length === 0 && !flags.file && !flags.sitemap) throw new Error('give URLs, --file or --sitemap')
  for (const url of given) parseGivenUrl(url, 'audit')

  const found: Audited = { audited: 0, drifts: [], skipped: [], notes: [] }
  const note: Note = (text) => found.notes.push(text)
  const { files, sitemap } = await readFiles(flags, true, note)
  const sources = sitemap ? [...files, sitemap] : files
  const listed = (await Promise.all(sources.map((source) => urlsIn(source, admin, note)))).flat()
  const urls: string[] = []
  for (const each of new Set([...given, ...listed])) {
    const [url, parsed] = [String(each), parseListed(each, 'audit')]
    if (parsed instanceof Unread) found.skipped.push({ ...parsed })
    else if (sizeOf(url) > BATCH_BYTES)
      found.skipped.push({ url: `${url.slice(0, 100)}…`, message: 'the URL is too long' })
    else urls.push(url)
  }
  if (urls.length === 0) {
    const [first] = found.skipped
    throw new Error(`there were no URLs to audit${first ? `: ${first.message}` : ''}`)
  }

  return withProgress(urls.length, async ({ signal, onProgress }) => {
    let before = 0
    for (const batch of batchesOf(urls)) {
      try {
        const { audited, drifts, skipped } = await app.audit(batch, {
          signal,
          onProgress: ({ done, total }) =>
            onProgress({ done: before + Math.floor((batch.length * done) / total), total: urls.length }),
        })
        found.audited += audited
        found.drifts.push(...drifts)
        found.skipped.push(...skipped)
        before += batch.length
      } catch (error) {
        const why = signal.aborted ? 'it was interrupted' : plainMessage(error)
        if (before === 0) throw new Error(why)
        return { ...found, error: why }
      }
    }
    return found
  })
}
