import { join } from 'node:path'
import { OWN_FILE, requireFrom } from '../../support/modules.ts'
import { ifReadable } from '../../tracking/files/state.ts'
import { Copy } from '../../tracking/files/templates.ts'
import { type Compiled, hookOnce, moduleOf, requireCall, tracking, withMethods } from './hooks.ts'

interface Ejs {
  compile(text: string, options?: { filename?: string; client?: boolean }): Compiled
  render(text: string): unknown
  clearCache(): void
}

const TAKES = 'the module ejs or @koa/ejs'

function hook(given: unknown): void {
  const ejs = withMethods<Ejs>('trackEjs()', TAKES, moduleOf(given), ['compile', 'render', 'clearCache'])
  hookOnce(ejs, () => {
    requireCall('trackEjs()', TAKES, ejs, () => ejs.render(''))
    const { compile } = ejs
    ejs.compile = (text, options) => {
      const template = compile(text, options)
      // A client template is turned back into source, and runs elsewhere.
      return options?.client ? template : tracking(template, [Copy.of(options?.filename, text)])
    }
    ejs.clearCache()
  })
}

/** `import` and `require` give separate copies of EJS, and Express's `view engine` setting uses the second. */
function requiredCopies(): unknown[] {
  return [OWN_FILE, join(process.cwd(), 'index.js')].flatMap((from) => ifReadable(() => requireFrom(from)('ejs')) ?? [])
}

/**
 * Makes every EJS view, layout and include a dependency of the pages that render it. Call it before the first render.
 *
 * @example trackEjs(ejs)     // import ejs from 'ejs'
 * @example trackEjs(render)  // import render from '@koa/ejs'
 */
export function trackEjs<Engine extends object>(engine: Engine): Engine {
  const { ejs: ofKoa } = Object(moduleOf(engine)) as { ejs?: unknown }
  for (const each of ofKoa ? [ofKoa] : [engine, ...requiredCopies()]) hook(each)
  return engine
}
