import * as z from 'zod'
import { parseGivenUrl } from '../../http/url.ts'
import { internalsOf } from '../../internals.ts'
import type { AuditProgress, AuditResult } from '../../model/audit.ts'
import type { ResponseCache } from '../../model/cache.ts'
import { checkOptions, field } from '../../options/check.ts'
import { type Asked, Refused, type Reply } from './http.ts'
import { Job } from './job.ts'

/** No sitemap, which would have to be fetched: a request must not be able to aim this server at another. */
const fields = { urls: z.array(field.text).describe('a list of URLs') }

/** Checks each request for an audit, and runs it. */
export class Auditing {
  readonly #cache: ResponseCache
  readonly #job = new Job<AuditProgress, AuditResult>('An audit')

  constructor(cache: ResponseCache) {
    this.#cache = cache
  }

  start({ res }: Asked, body: unknown): Reply {
    const { urls = [] } = checkOptions('audit', fields, body)
    if (urls.length === 0) throw new Refused(400, 'audit takes some `urls`')
    for (const url of urls) parseGivenUrl(url, 'audit')
    // The admin may be mounted above the cache, in a process that has served no page yet.
    internalsOf(this.#cache, 'admin').auditor.noteRequest(res.req)
    return this.#job.start(res, (watching) => this.#cache.audit({ urls, ...watching }))
  }
}
