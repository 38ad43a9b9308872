import type { FragmentOptions } from '../../model/context.ts'
import { Copy, viewContext } from '../../tracking/files/templates.ts'
import { type Compiled, controls, hookOnce, tracking, withMethods } from './hooks.ts'

interface HelperOptions {
  hash: Record<string, unknown>
  data?: { root?: unknown }
  fn?: (scope: unknown, options: { data: object }) => string
}

interface ExpressHandlebars {
  helpers?: object
  compiled: object
  getTemplate(file: string, options?: unknown): Promise<Compiled | string>
  _compileTemplate(text: string, options?: unknown): Compiled
}

const helpers = {
  ...Object.fromEntries(
    controls.map(([name, control]) => [
      name,
      (...args: unknown[]): string => control(viewContext((args.pop() as HelperOptions).data?.root), args),
    ]),
  ),
  cacheFragment(this: unknown, ...args: unknown[]): string {
    const { fn, hash, data } = args.pop() as HelperOptions
    if (!fn) throw new Error('pagekeep: cacheFragment is a block: {{#cacheFragment "key"}}…{{/cacheFragment}}')
    // The block is rendered later, and by then a loop around it has moved its `@index` on.
    const frame = { ...data }
    const render = (): string => fn(this, { data: frame })
    return String(viewContext(data?.root).fragment(args[0], hash as FragmentOptions, render))
  },
}

/**
 * Makes every view, layout and partial that an express-handlebars instance renders a dependency of the page, and adds
 * the helpers `cacheTag`, `cacheExpireAt` and so on.
 *
 * @example app.engine('handlebars', trackHandlebars(create()).engine)
 */
export function trackHandlebars<Engine extends object>(instance: Engine): Engine {
  const takes = "what express-handlebars' create() returns"
  const hbs = withMethods<ExpressHandlebars>('trackHandlebars()', takes, instance, ['getTemplate', '_compileTemplate'])
  hookOnce(hbs, () => {
    const { getTemplate, _compileTemplate: compile } = hbs
    const texts = new WeakMap<Compiled, string>()
    const tracked = new WeakMap<Compiled, Compiled>()
    hbs._compileTemplate = (text, options) => {
      const template = compile.call(hbs, text, options)
      texts.set(template, text)
      return template
    }
    // Every render loads all the partials, so a page depends on one only when it calls it.
    hbs.getTemplate = async (file, options) => {
      const template = await getTemplate.call(hbs, file, options)
      if (typeof template !== 'function') return template
      if (!tracked.has(template)) tracked.set(template, tracking(template, [Copy.of(file, texts.get(template) ?? '')]))
      return tracked.get(template) ?? template
    }
    hbs.compiled = {}
    hbs.helpers = { ...helpers, ...hbs.helpers }
  })
  return instance
}
