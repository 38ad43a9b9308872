import { execFile } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { cp, mkdtemp, rm, writeFile } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import path from 'node:path'
import { promisify } from 'node:util'

export const checkout = path.resolve(import.meta.dirname, '../..')

const readJson = (name) => JSON.parse(readFileSync(path.join(checkout, name), 'utf8'))
const lock = readJson('package-lock.json')

/** Every module in the exports map, as a user names it. */
export const entryPoints = Object.keys(readJson('package.json').exports)
  .filter((subpath) => subpath !== './package.json')
  .map((subpath) => path.posix.join('pagekeep', subpath))

export const optionalPeers = Object.keys(readJson('package.json').peerDependenciesMeta)

/** The `npm install` argument for the version in our lock file. An alias such as `express4` gives the real name. */
export function locked(alias) {
  const { name = alias, version } = lock.packages[`node_modules/${alias}`]
  return `${name}@${version}`
}

// `npm run` and vitest leave settings in the environment that a user's shell would not have.
const inherited = /^(npm_(package|lifecycle)_.*|npm_config_local_prefix|NODE_ENV|NODE_PATH)$/
const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !inherited.test(name)))

/** Resolves to the command's output. A failure's message holds stdout too, which is where tsc reports. */
export async function run(cwd, command, ...args) {
  try {
    const { stdout } = await promisify(execFile)(command, args, { cwd, env, timeout: 540_000 })
    return stdout
  } catch (error) {
    throw new Error(`${error.message}\n${error.stdout}`)
  }
}

/** A user's project outside the checkout, with `packages` installed and the contents of `folders` copied in. */
export async function createProject({ packages, folders }) {
  const root = await mkdtemp(path.join(tmpdir(), 'pagekeep-project-'))
  const project = {
    root,
    run: (...command) => run(root, ...command),
    write: (name, text) => writeFile(path.join(root, name), text),
    remove: () => rm(root, { recursive: true }),
  }
  try {
    await project.write('package.json', JSON.stringify({ private: true, type: 'module' }))
    for (const folder of folders) await cp(path.join(checkout, folder), root, { recursive: true })
    await project.run('npm', 'install', '--prefer-offline', '--no-audit', '--no-fund', ...packages)
  } catch (error) {
    await project.remove()
    throw error
  }
  return project
}
