import { execFileSync, spawnSync } from 'node:child_process'
import { existsSync, mkdirSync, mkdtempSync, readFileSync, renameSync, rmSync } from 'node:fs'
import path from 'node:path'
import { fileURLToPath } from 'node:url'

/**
 * The releases, oldest first. `has` lists the features that a release has and the first one lacked. Of these,
 * `imports` is hashing the files that a handler imports, and `patterns` is optional parts in a path pattern.
 */
export const releases = [
  { commit: '877477328c132cf2a0bc50042b6fd01a263f1f7a', has: [] },
  {
    commit: '91f567dc963638ea93cc28ecc930b42c2892dfad',
    has: ['inputs', 'imports', 'patterns', 'sql', 'audit', 'explain'],
  },
].map((release) => ({ name: release.commit.slice(0, 7), ...release }))

export const releasesWith = (feature) => releases.filter(({ has }) => has.includes(feature))
export const releasesWithout = (feature) => releases.filter(({ has }) => !has.includes(feature))

/** Each of these releases paired with today's build, by name and in both orders. */
export const bothWays = (some) =>
  some.flatMap(({ name }) => [
    [name, 'today'],
    ['today', name],
  ])

/** The folder of today's package, which `npm run build` has built. */
export const today = path.resolve(fileURLToPath(new URL('../..', import.meta.url)))
export const tsc = path.join(today, 'node_modules/typescript/bin/tsc')

/** For `describe.skipIf`. With PAGEKEEP_REQUIRE_ALL set, a missing commit is a failure instead. */
export function lacksHistory() {
  const isMissing = ({ commit }) =>
    spawnSync('git', ['cat-file', '-e', `${commit}^{commit}`], { cwd: today }).status !== 0
  const missing = releases.find(isMissing)
  if (!missing) return false
  const note = `Commit ${missing.name} is not in git history, so the tests of the releases cannot run. In a shallow clone: git fetch --unshallow`
  if (process.env.PAGEKEEP_REQUIRE_ALL) throw new Error(note)
  process.stderr.write(`Skipped: ${note}\n`)
  return true
}

/**
 * The folder of the package that is named 'today' or after a release, with its package.json, dist and test/types. A
 * release is built on first use and kept inside node_modules, where it finds its dependencies and where `npm ci`
 * removes it.
 */
export function buildOf(name) {
  if (name === 'today') return today
  const { commit } = releases.find((release) => release.name === name)
  const folder = path.join(today, 'node_modules/.cache/pagekeep', commit)
  if (existsSync(folder)) return folder
  mkdirSync(path.dirname(folder), { recursive: true })
  const draft = mkdtempSync(`${folder}-`)
  try {
    const archive = path.join(draft, 'source.tar')
    const files = ['package.json', 'tsconfig.json', 'src', 'test/types']
    execFileSync('git', ['archive', '--output', archive, commit, ...files], { cwd: today })
    execFileSync('tar', ['-xf', archive], { cwd: draft })
    // A later compiler, or later types of a dependency, may find fault with source that can no longer be changed.
    execFileSync(process.execPath, [tsc, '--project', draft, '--noCheck'], { stdio: 'inherit' })
    renameSync(draft, folder)
  } catch (error) {
    // Another test file may have finished the same build first.
    if (!existsSync(folder)) throw error
  } finally {
    rmSync(draft, { recursive: true, force: true })
  }
  return folder
}

const manifestOf = (root) => JSON.parse(readFileSync(path.join(root, 'package.json'), 'utf8'))

/** The files of each entry point of the package in `root`, as `{ 'pagekeep/redis': { code, types } }`. */
export function entryPointsOf(root) {
  return Object.fromEntries(
    Object.entries(manifestOf(root).exports)
      .filter(([, files]) => files.types)
      .map(([subpath, files]) => [
        path.posix.join('pagekeep', subpath),
        { code: path.join(root, files.default), types: path.join(root, files.types) },
      ]),
  )
}

export const commandOf = (root) => path.join(root, manifestOf(root).bin.pagekeep)
