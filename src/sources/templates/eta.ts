import { Copy } from '../../tracking/files/templates.ts'
import { type Compiled, hookOnce, tracking, withMethods } from './hooks.ts'

interface Templates {
  cache: Record<string, unknown>
  remove(name: string): void
}

interface Eta {
  compile(text: string, options?: { filepath?: string }): Compiled
  templatesSync: Templates
  templatesAsync: Templates
}

/**
 * Makes every view, layout and partial that an Eta instance renders a dependency of the page.
 *
 * @example const eta = trackEta(new Eta({ views: 'views' }))
 */
export function trackEta<Engine extends object>(instance: Engine): Engine {
  const methods = ['compile', 'resolvePath', 'templatesSync.remove', 'templatesAsync.remove']
  const eta = withMethods<Eta>('trackEta()', 'an instance of Eta', instance, methods)
  hookOnce(eta, () => {
    const { compile } = eta
    eta.compile = (text, options) => tracking(compile.call(eta, text, options), [Copy.of(options?.filepath, text)])
    for (const templates of [eta.templatesSync, eta.templatesAsync]) {
      // Those named with `@` were given by the app, and could not be read again.
      for (const name of Object.keys(templates.cache)) if (!name.startsWith('@')) templates.remove(name)
    }
  })
  return instance
}
