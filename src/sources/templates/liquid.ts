import { Copy, viewContext } from '../../tracking/files/templates.ts'
import { hookOnce, withMethods } from './hooks.ts'
import { addTags, type Scope, type TagHost } from './liquid-tags.ts'

interface Parser {
  parse(text: string, file?: string): object
}

interface Liquid extends TagHost {
  options: { cache?: { clear?(): void } }
  parser: Parser
  renderer: { renderTemplates(templates: object, scope: Scope, ...rest: unknown[]): unknown }
}

/** The file that each list of templates was parsed from. */
const copies = new WeakMap<object, Copy | undefined>()

/**
 * Makes every view, layout and partial that a Liquid instance renders a dependency of the page, and adds the tags
 * `cache_tag`, `cache_expire_at` and so on. Call it before the first render.
 *
 * @example app.engine('liquid', trackLiquid(new Liquid()).express())
 */
export function trackLiquid<Engine extends object>(instance: Engine): Engine {
  const methods = ['registerTag', 'render', '_evalValue', 'parser.parse', 'renderer.renderTemplates']
  const liquid = withMethods<Liquid>('trackLiquid()', 'an instance of Liquid', instance, methods)
  // Liquid makes a new parser for each file.
  const parsers = Object.getPrototypeOf(liquid.parser) as Parser
  hookOnce(parsers, () => {
    const { parse } = parsers
    parsers.parse = function (text, file) {
      const templates = parse.call(this, text, file)
      copies.set(templates, Copy.of(file, String(text)))
      return templates
    }
  })
  hookOnce(liquid, () => {
    const { renderer } = liquid
    const { renderTemplates } = renderer
    renderer.renderTemplates = (templates, scope, ...rest) => {
      copies.get(templates)?.useIn(viewContext(scope.environments))
      return renderTemplates.call(renderer, templates, scope, ...rest)
    }
    liquid.options.cache?.clear?.()
    addTags(liquid)
  })
  return instance
}
