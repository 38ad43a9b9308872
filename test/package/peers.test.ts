import { existsSync } from 'node:fs'
import path from 'node:path'
import { beforeAll, describe, expect, inject, test } from 'vitest'
import { createProject, entryPoints, locked, optionalPeers } from './project.ts'

const stores = [
  {
    entryPoint: 'pagekeep/redis',
    // A socket of the script's own stands in for Redis.
    call: "redisStore({ url: 'redis://127.0.0.1:' + server.address().port })",
    kind: 'redis',
    peer: '@keyv/redis',
  },
  { entryPoint: 'pagekeep/disk', call: "diskStore({ dir: 'pages' })", kind: 'disk', peer: 'lmdb' },
]

const evaluate = (project, script) => project.run(process.execPath, '--input-type=module', '--eval', script)

/** Prints the kind of the store, or the message of what the call threw. */
const opening = ({ entryPoint, call }) => `
  import { once } from 'node:events'
  import { createServer } from 'node:net'
  import * as entry from '${entryPoint}'
  const server = createServer().listen(0, '127.0.0.1')
  await once(server, 'listening')
  let said
  try { said = entry.${call}.kind } catch (error) { said = error.message }
  process.stdout.write(said, () => process.exit())`

describe('a project without the optional peers', () => {
  let project
  beforeAll(async () => {
    project = await createProject({ packages: [inject('tarball')], folders: [] })
    return project.remove
  })

  test.each(optionalPeers)('is not given %s', (name) => {
    expect(existsSync(path.join(project.root, 'node_modules', name))).toBe(false)
  })

  test.each(entryPoints)('imports %s', async (entryPoint) => {
    const count = await evaluate(
      project,
      `process.stdout.write(String(Object.keys(await import('${entryPoint}')).length))`,
    )

    expect(Number(count)).toBeGreaterThan(0)
  })

  test.each(stores)('is told by $entryPoint to install $peer', async (store) => {
    expect(await evaluate(project, opening(store))).toContain(`npm install ${store.peer}`)
  })
})

test.each(stores)('the install command that $entryPoint gives is enough', async (store) => {
  const project = await createProject({ packages: [inject('tarball'), locked(store.peer)], folders: [] })
  try {
    expect(await evaluate(project, opening(store))).toBe(store.kind)
  } finally {
    await project.remove()
  }
})
