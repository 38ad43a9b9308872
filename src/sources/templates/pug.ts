import { readFileSync } from 'node:fs'
import { Copy } from '../../tracking/files/templates.ts'
import { type Compiled, hookOnce, moduleOf, requireCall, tracking, withMethods } from './hooks.ts'

interface Plugin {
  read?: ((file: string, options: unknown) => string | Buffer) | undefined
}

interface Pug {
  compile(text: string, options?: { filename?: string; plugins?: Plugin[] }): Compiled
  render(text: string): unknown
  cache: Record<string, unknown>
}

const TAKES = 'the module pug'

/**
 * Makes every Pug view, and all that it extends and includes, a dependency of the pages that render it. Call it before
 * the first render.
 */
export function trackPug<Engine extends object>(engine: Engine): Engine {
  const pug = withMethods<Pug>('trackPug()', TAKES, moduleOf(engine), ['compile', 'render', 'compileFile'])
  hookOnce(pug, () => {
    requireCall('trackPug()', TAKES, pug, () => pug.render(''))
    const { compile } = pug
    pug.compile = (text, options) => {
      const copies = [Copy.of(options?.filename, String(text))]
      // Pug allows one plugin that reads files, so the app's own is called from ours.
      const given = options?.plugins ?? []
      const reader = given.find((plugin) => plugin.read)
      const read: Plugin['read'] = (file, readOptions) => {
        const content = reader?.read ? reader.read(file, readOptions) : readFileSync(file)
        copies.push(Copy.of(file, content))
        return content
      }
      const others = given.map((plugin) => (plugin === reader ? Object.create(plugin, { read: {} }) : plugin))
      return tracking(compile(text, { ...options, plugins: [...others, { read }] }), copies)
    }
    pug.cache = {}
  })
  return engine
}
