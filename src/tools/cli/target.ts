import { existsSync } from 'node:fs'
import { resolve } from 'node:path'
import type { PageStore } from '../../model/store.ts'
import { responseCache } from '../../response-cache.ts'
import { dataFile, folderIn } from '../../stores/disk/folder.ts'
import { diskStore } from '../../stores/disk/index.ts'
import { Connection } from '../../stores/redis/connection.ts'
import { redisStore } from '../../stores/redis/index.ts'
import { DEFAULT_NAMESPACE, keysIn } from '../../stores/redis/keys.ts'
import { fromUrl } from '../../stores/redis/sources.ts'
import { ignore, withDeadline } from '../../support/awaitable.ts'
import { plainMessage, show } from '../../support/errors.ts'
import { LocalOperations } from '../operations/local.ts'
import type { Operations } from '../operations/operations.ts'
import { remoteOperations } from './remote.ts'
import { shellWord } from './terminal.ts'

const TIMEOUT_MS = 5000
const KINDS = ['redis', 'dir', 'admin'] as const

/** The options that say which cache is meant. */
export interface Target {
  redis?: string | undefined
  dir?: string | undefined
  admin?: string | undefined
  namespace?: string | undefined
}

const variableFor = (name: string): string => `PAGEKEEP_${name.toUpperCase()}`

/** The environment is read only where the command line names no cache. */
export function withEnvironment(given: Target): Target {
  if (KINDS.some((kind) => given[kind] !== undefined)) return given
  const read = (name: string): string | undefined => process.env[variableFor(name)] || undefined
  const redis = read('redis')
  return { redis, dir: read('dir'), admin: read('admin'), namespace: given.namespace ?? (redis && read('namespace')) }
}

/** The same options again, for a command to print. A password stays out of it. */
export function targetWords(given: Target): string[] {
  return [...KINDS, 'namespace' as const].flatMap((name) => {
    const value = given[name]
    if (value === undefined) return []
    const hasPassword = URL.canParse(value) && new URL(value).password !== ''
    return [`--${name}`, hasPassword ? `"$${variableFor(name)}"` : shellWord(value)]
  })
}

/** Opening a store makes its ledger, after which a mistyped name would look like a real cache. */
async function assertInRedis(url: string, namespace: string): Promise<void> {
  const { ledger } = keysIn(namespace)
  const connection = new Connection(fromUrl(url), TIMEOUT_MS)
  const exists = await withDeadline(connection.send(ledger, ['EXISTS', ledger]), TIMEOUT_MS, 'an answer')
    .catch((error) => Promise.reject(new Error(`cannot reach Redis at ${new URL(url).host}: ${plainMessage(error)}`)))
    .finally(() => connection.close())
  if (!exists)
    throw new Error(`the namespace ${show(namespace)} is empty or missing in this Redis database. Nothing was changed`)
}

function openDisk(dir: string): PageStore {
  if (existsSync(dataFile(folderIn(dir)))) return diskStore({ dir, timeout: TIMEOUT_MS, local: false })
  const state = existsSync(dir) ? 'holds no cache: it is empty or the wrong directory' : 'is missing'
  throw new Error(`${resolve(dir)} ${state}. Nothing was changed`)
}

export async function withCache<Result>(
  given: Target,
  work: (operations: Operations) => Promise<Result>,
): Promise<Result> {
  const target = withEnvironment(given)
  const { redis, dir = '', admin, namespace = DEFAULT_NAMESPACE } = target
  if (KINDS.filter((kind) => target[kind] !== undefined).length !== 1) {
    throw new Error('give exactly one of --redis URL, --dir PATH and --admin URL')
  }
  if (target.namespace !== undefined && redis === undefined) throw new Error('--namespace goes with --redis')
  if (admin !== undefined) return work(remoteOperations(admin))

  const store =
    redis === undefined ? openDisk(dir) : redisStore({ url: redis, namespace, timeout: TIMEOUT_MS, local: false })
  // Whatever fails also rejects the call that it fails.
  const cache = responseCache({ store, warnings: false }).on('error', ignore)
  try {
    if (redis !== undefined) await assertInRedis(redis, namespace)
    return await work(new LocalOperations(cache, false))
  } finally {
    await cache.close()
  }
}
