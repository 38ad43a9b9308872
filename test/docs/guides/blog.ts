import { execFile } from 'node:child_process'
import { mkdirSync, symlinkSync } from 'node:fs'
import { resolve } from 'node:path'
import { promisify } from 'node:util'
import express from 'express'
import pg from 'pg'
import { onTestFinished, vi } from 'vitest'
import { useDatabases } from '../../sources/sql/contract.ts'
import { tempFolder } from '../../support/files.ts'
import { listen } from '../../support/http.ts'

/** Gives a function that makes a PostgreSQL database with posts 7 and 8, and a pool that lasts until the test ends. */
export function usePosts() {
  const newDatabase = useDatabases()
  return async () => {
    const database = await newDatabase('postgres')
    const pool = new pg.Pool(database.config)
    onTestFinished(() => pool.end())
    const titleOf = async (id) => (await pool.query('SELECT * FROM posts WHERE id = $1', [id])).rows[0].title
    return { ...database, pool, titleOf }
  }
}

/** Serves an app with this cache above `below`, and closes the cache when the test ends. */
export function serveBelow(cache, ...below) {
  onTestFinished(() => cache.close())
  return listen(express().use(cache, ...below))
}

/** The outcome of each request in turn. A request is a path, or a path and its headers. */
export async function outcomes(site, ...requests) {
  const found = []
  for (const request of requests) found.push((await site.get(...[request].flat())).outcome)
  return found
}

export function setEnv(values) {
  for (const [name, value] of Object.entries(values)) vi.stubEnv(name, value)
  onTestFinished(() => void vi.unstubAllEnvs())
}

/** Runs a guide's command against a server on loopback. The built command stands in for the installed one. */
export async function runCommand(command, port, env = {}) {
  const local = command.replace('npx pagekeep', '"$NODE" dist/tools/cli/main.js').replaceAll(':3000', `:${port}`)
  const options = { env: { PATH: process.env.PATH, NODE: process.execPath, ...env } }
  return (await promisify(execFile)('sh', ['-c', local], options)).stdout
}

/** A reader's project with these files, in which the built package and those that the guides use are installed. */
export async function projectFolder(files) {
  const folder = await tempFolder({ 'package.json': '{ "type": "module" }', ...files })
  mkdirSync(folder.path('node_modules'))
  symlinkSync(resolve('.'), folder.path('node_modules/pagekeep'))
  for (const name of ['express', 'express-session', 'pg', 'supertest'])
    symlinkSync(resolve('node_modules', name), folder.path(`node_modules/${name}`))
  return folder
}
