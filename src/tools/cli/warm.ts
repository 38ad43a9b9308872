import type { WarmResult } from '../../model/warm.ts'
import { warm } from '../../warm/warm.ts'
import { remoteOperations } from './remote.ts'
import { type Target, withEnvironment } from './target.ts'
import { withProgress } from './terminal.ts'
import { type ListFlags, readFiles } from './url-files.ts'

const NO_URLS = 'there were no URLs to warm'

export interface WarmFlags extends Target, ListFlags {
  baseUrl?: string
  popular?: number
  concurrency?: number
  limit?: number
  timeout?: string
  include?: string[]
  exclude?: string[]
  header?: string[]
}

function asHeader(line: string): [string, string] {
  const colon = line.indexOf(':')
  if (colon < 1) throw new Error("--header takes 'Name: value'")
  return [line.slice(0, colon).trim(), line.slice(colon + 1).trim()]
}

/** The requests are made from here, so it needs no store. */
export async function warmFromHere(urls: string[], flags: WarmFlags): Promise<WarmResult> {
  const { file, popular, concurrency, limit, timeout, include, exclude, header = [] } = flags
  const { admin } = withEnvironment(flags)
  if (urls.length === 0 && !file && !flags.sitemap && !popular)
    throw new Error('give URLs, --file, --sitemap or --popular')
  if (popular && !admin) throw new Error('--popular needs --admin, since only a running app counts visits')
  const notes: string[] = []
  const note = (text: string): void => void notes.push(text)
  const { files, sitemap } = await readFiles(flags, Boolean(flags.baseUrl ?? admin), note)
  const listed = [...urls, ...files.flatMap((each) => each.urls)]
  if (listed.length === 0 && !sitemap && !popular) throw new Error(NO_URLS)
  const namesOrigin = /^https?:/i.test(sitemap ?? listed[0] ?? '')
  const baseUrl = flags.baseUrl ?? (namesOrigin ? undefined : admin)
  if (!baseUrl && !namesOrigin) throw new Error('paths need --base-url, such as http://127.0.0.1:3000')

  return withProgress(listed.length, async (watching) => {
    const result = await warm(
      {
        ...{ urls, sitemap, popular, baseUrl, concurrency, limit, timeout, include, exclude },
        headers: Object.fromEntries(header.map(asHeader)),
        ...watching,
      },
      { popular: (count) => (admin ? remoteOperations(admin).popular(count) : []), files },
    )
    if (result.results.length === 0 && !result.aborted) throw new Error(NO_URLS)
    return { ...result, notes: [...notes, ...(result.notes ?? [])] }
  })
}
