import { execFile } from 'node:child_process'
import { randomUUID } from 'node:crypto'
import { existsSync, mkdirSync, rmSync, symlinkSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { promisify } from 'node:util'

/** Not in the home folder, because root runs servers as `nobody`, who could not read it. */
const FOLDER = join(tmpdir(), `pagekeep-conda-${process.getuid?.()}`)

/** Debian has no MongoDB, so every test of it runs on this build. */
export const MONGODB = 'mongodb=8'

const linkOf = (spec) => join(FOLDER, spec.replace('=', '-'))

/** Where the programs of `spec` are, once it is installed. */
export const condaPrograms = (spec) => join(linkOf(spec), 'bin')

/** Installs conda-forge's build of a program, such as `nodejs=22`, on first use, and gives the folder that holds it. */
export async function installFromConda(spec) {
  const link = linkOf(spec)
  if (!existsSync(link)) {
    mkdirSync(FOLDER, { recursive: true })
    // Two tests may install at once, and an install cannot be moved. So each makes its own, and the first is linked.
    const prefix = join(FOLDER, randomUUID())
    const from = ['--override-channels', '--channel', 'conda-forge']
    try {
      await promisify(execFile)('micromamba', ['create', '--quiet', '--yes', '--prefix', prefix, ...from, spec])
      symlinkSync(prefix, link)
    } catch (error) {
      rmSync(prefix, { recursive: true, force: true })
      if (!existsSync(link)) throw error
    }
  }
  return condaPrograms(spec)
}
