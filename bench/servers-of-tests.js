import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { build } from 'esbuild'

const MONGODB_PACKAGES = join(import.meta.dirname, '../test/sources/mongodb/installed/package.json')
const STARTERS = { postgres: 'startPostgres', mariadb: 'startMariadb', mongodb: 'startMongodb', redis: 'startRedis' }

/**
 * Starts a server with its helper in test/support. Those are TypeScript, which Node 20 does not run, so the one function is
 * bundled, without Vitest.
 */
export async function startServer(name) {
  const setup = (bundler) =>
    bundler.onResolve({ filter: /^[^.]/ }, ({ path }) => ({
      path: import.meta.resolve(path),
      external: true,
      sideEffects: false,
    }))
  const { outputFiles } = await build({
    stdin: {
      contents: `export { ${STARTERS[name]} as start } from './${name}.ts'`,
      resolveDir: join(import.meta.dirname, '../test/support'),
    },
    plugins: [{ name: 'packages', setup }],
    // The one helper that asks where it is loads a driver from this folder.
    define: { 'import.meta.url': JSON.stringify(pathToFileURL(MONGODB_PACKAGES)) },
    bundle: true,
    write: false,
    platform: 'node',
    format: 'esm',
  })
  return (await import(`data:text/javascript,${encodeURIComponent(outputFiles[0].text)}`)).start()
}
