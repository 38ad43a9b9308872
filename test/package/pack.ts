import { mkdtemp, readdir, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import path from 'node:path'
import { checkout, run } from './project.ts'

/** Packs the checkout once for all the package tests, which read the path with `inject('tarball')`. */
export default async function pack({ provide }) {
  const folder = await mkdtemp(path.join(tmpdir(), 'pagekeep-pack-'))
  await run(checkout, 'npm', 'pack', '--pack-destination', folder)
  const [tarball] = await readdir(folder)
  provide('tarball', path.join(folder, tarball))
  return () => rm(folder, { recursive: true })
}
