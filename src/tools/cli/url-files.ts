import { createReadStream, statSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { plainMessage } from '../../support/errors.ts'
import { readUpTo } from '../../warm/streams.ts'
import type { Note } from '../../warm/text.ts'
import { readUrlFile, type Sitemap } from '../../warm/url-file.ts'
import { type ListKind, MAX_LIST_SIZE } from '../../warm/url-list.ts'

export interface ListFlags {
  sitemap?: string | undefined
  file?: string
}

/** Whether `--sitemap` names a file. `/sitemap.xml` is a path on the site, unless there is no site to ask. */
function isFileName(sitemap: string, hasSite: boolean): boolean {
  if (/^https?:/i.test(sitemap)) return false
  if (!sitemap.startsWith('/')) return true
  if (hasSite && sitemap.lastIndexOf('/') === 0) return false
  try {
    return !statSync(sitemap).isDirectory()
  } catch {
    return false
  }
}

async function readLocalFile(name: string, note: Note, kind?: ListKind): Promise<Sitemap> {
  const what = name === '-' ? 'the input' : name
  let bytes: Buffer
  try {
    const path = name.startsWith('file:') ? fileURLToPath(name) : name
    bytes = await readUpTo(name === '-' ? process.stdin : createReadStream(path), MAX_LIST_SIZE)
  } catch (error) {
    throw new Error(`cannot read the file ${what}: ${plainMessage(error)}`)
  }
  return readUrlFile(bytes, what, note, /\.csv(\.gz)?$/i.test(name) ? 'csv' : kind)
}

/** Reads the files that the flags name. `sitemap` is left if it has to be fetched. */
export async function readFiles(
  { file, sitemap }: ListFlags,
  hasSite: boolean,
  note: Note,
): Promise<{ files: Sitemap[]; sitemap?: string | undefined }> {
  const files = file ? [await readLocalFile(file, note)] : []
  if (!sitemap || !isFileName(sitemap, hasSite)) return { files, sitemap }
  return { files: [...files, await readLocalFile(sitemap, note, 'sitemap')] }
}
