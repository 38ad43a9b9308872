import { spawnSync } from 'node:child_process'
import { cpSync, mkdirSync, readFileSync, symlinkSync } from 'node:fs'
import path from 'node:path'
import { tempFolder } from '../support/files.ts'
import { entryPointsOf, today, tsc } from './build.js'

/** The types that a program receives. It passes in the others, and may name every `Reason` that it knew. */
const RECEIVED =
  `AuditProgress AuditResult CacheContext CacheEvents CacheStats CachedPage DriftEvent HonoMiddleware HonoRouteContext
  LedgerChange Middleware PageEntry PurgeEvent ResponseCache ResponseHead SqlTracking StaticFiles TagCount WarmProgress WarmResult`.split(
    /\s+/,
  )

/** Links the packages into the project and compiles it. Gives each error, with its explanation. */
function compile(released, project, packages, ...flags) {
  project.writeNow('package.json', '{ "type": "module" }')
  cpSync(path.join(released, 'test/types/shared/tsconfig.json'), project.path('tsconfig.json'))
  mkdirSync(project.path('node_modules'))
  for (const name of packages) {
    symlinkSync(
      name === 'pagekeep' ? today : path.join(today, 'node_modules', name),
      project.path(`node_modules/${name}`),
    )
  }
  const args = [tsc, '--pretty', 'false', '--noErrorTruncation', '--skipLibCheck', ...flags]
  const { status, stdout, stderr } = spawnSync(process.execPath, args, { cwd: project.root, encoding: 'utf8' })
  if (status !== 0 && !stdout.includes('error TS')) throw new Error(`tsc failed: ${stdout}${stderr}`)
  return stdout.split(/\n(?! )/).filter(Boolean)
}

/** The released entry points use no other forms of export than these. */
function exportedNames(file) {
  const statements = readFileSync(file, 'utf8').matchAll(/^export (?:(?:type )?\{(.*)\}|(?:declare )?\w+ (\w+))/gm)
  return [...statements].flatMap(([, list, name]) => name ?? list.replace(/\btype /g, '').match(/\w+/g))
}

// By path, since the compiler takes two packages with one name and version for the same package.
const reexport = (types) => `export * from ${JSON.stringify(types.replace(/\.d\.ts$/, '.js'))}\n`

/** What the declarations in `root` would break in a program for the package in `released`, as paths or compiler errors. */
export async function brokenDeclarations(released, root) {
  const project = await tempFolder({ 'breaks.ts': readFileSync(new URL('breaks.d.ts', import.meta.url)) })
  const offered = entryPointsOf(root)
  const missing = []
  for (const [entry, { code, types }] of Object.entries(entryPointsOf(released))) {
    if (!offered[entry]) {
      missing.push(entry)
      continue
    }
    const suffix = entry.replace('pagekeep', '').replace('/', '-')
    const values = await import(code)
    const checks = exportedNames(types).map((name) => {
      const [of, way] = name in values ? ['typeof ', 'out'] : ['', RECEIVED.includes(name) ? 'out' : 'in']
      return `none<Breaks<${of}Released.${name}, ${of}Today.${name}, '${way}', '${name}'>>()`
    })
    project.writeNow(`released${suffix}.ts`, reexport(types))
    project.writeNow(`today${suffix}.ts`, reexport(offered[entry].types))
    project.writeNow(
      `check${suffix}.ts`,
      `import type { Breaks } from './breaks.js'
      import * as Released from './released${suffix}.js'
      import * as Today from './today${suffix}.js'
      declare function none<Paths extends never>(): Paths
      ${checks.join('\n')}`,
    )
  }
  const errors = compile(released, project, ['@types'], '--exactOptionalPropertyTypes')
  const pathsIn = (error) => /TS2344: Type '"(.*)"' does not satisfy/.exec(error)?.[1].split('" | "') ?? error
  return [...missing, ...errors.flatMap(pathsIn)]
}

/** The errors from compiling the typed programs of the package in `released` against today's package. */
export async function errorsInReleasedPrograms(released, framework, flags) {
  const project = await tempFolder()
  for (const folder of ['shared', framework]) {
    cpSync(path.join(released, 'test/types', folder), project.root, { recursive: true })
  }
  const errors = compile(released, project, ['pagekeep', '@types', '@koa', 'express', 'koa'], ...flags)
  // An unused @ts-expect-error means that something which was refused is now accepted.
  return errors.filter((error) => !error.includes('TS2578'))
}
