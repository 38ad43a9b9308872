import { execFileSync } from 'node:child_process'
import { createHash } from 'node:crypto'
import fs from 'node:fs'
import { createRequire } from 'node:module'
import { join } from 'node:path'
// It is imported, so that it uses the same build of mariadb as the tests do.
import { PrismaMariaDb } from '@prisma/adapter-mariadb'

const require = createRequire(import.meta.url)
const schema = join(import.meta.dirname, 'schema.prisma')

/** The folder of the client for schema.prisma on this provider. It is generated once, and kept with the installed packages. */
export function generatedClient(provider = 'postgresql') {
  const modules = fs.realpathSync(join(import.meta.dirname, '../node_modules'))
  const text = fs.readFileSync(schema, 'utf8').replace('postgresql', provider)
  const id = createHash('sha256').update(text).digest('hex').slice(0, 12)
  const folder = join(modules, '.cache', `prisma-client-${id}`)
  if (fs.existsSync(folder)) return folder

  const draft = `${folder}-${process.pid}`
  const copy = `${draft}.prisma`
  fs.mkdirSync(join(modules, '.cache'), { recursive: true })
  fs.writeFileSync(copy, text)
  // Prisma would otherwise download an engine, which generating does not use, and ask its maker about updates.
  const offline = { PRISMA_SCHEMA_ENGINE_BINARY: process.execPath, CHECKPOINT_DISABLE: '1' }
  const args = [join(modules, 'prisma/build/index.js'), 'generate', '--no-hints', '--schema', copy]
  const env = { ...process.env, ...offline, PRISMA_CLIENT_FOLDER: draft }
  execFileSync(process.execPath, args, { cwd: import.meta.dirname, env, stdio: 'pipe' })
  fs.rmSync(copy)
  try {
    fs.renameSync(draft, folder)
  } catch (error) {
    // Another test file may have got there first.
    if (!fs.existsSync(folder)) throw error
    fs.rmSync(draft, { recursive: true })
  }
  return folder
}

/** A client with a pool of one, and no extension. */
export function connectPrisma(config, driver = 'pg') {
  if (driver === 'mariadb') {
    const { PrismaClient } = require(generatedClient('mysql'))
    return new PrismaClient({ adapter: new PrismaMariaDb({ ...config, connectionLimit: 1 }) })
  }
  const { PrismaClient } = require(generatedClient())
  const { PrismaPg } = require('@prisma/adapter-pg')
  return new PrismaClient({ adapter: new PrismaPg({ ...config, max: 1 }) })
}
