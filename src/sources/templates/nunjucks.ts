import { memoize } from '../../support/memoize.ts'
import { currentContext } from '../../tracking/context.ts'
import { Copy } from '../../tracking/files/templates.ts'
import { hookOnce, withMethods } from './hooks.ts'

interface Template {
  path?: string
  tmplStr?: string
}

type Found = (error: unknown, template?: Template) => unknown

interface Environment {
  getTemplate(...args: unknown[]): Template | undefined
}

/** A precompiled template has no text. */
const copyOf = memoize(({ path, tmplStr }: Template) => Copy.of(path, tmplStr ?? ''), new WeakMap())

/**
 * Makes every template that a Nunjucks environment renders, extends, includes or imports a dependency of the page.
 *
 * @example trackNunjucks(nunjucks.configure('views', { express: app }))
 */
export function trackNunjucks<Engine extends object>(environment: Engine): Engine {
  const takes = 'an environment, as nunjucks.configure() returns'
  const nunjucks = withMethods<Environment>('trackNunjucks()', takes, environment, ['getTemplate', 'addGlobal'])
  hookOnce(nunjucks, () => {
    const { getTemplate } = nunjucks
    nunjucks.getTemplate = (...args) => {
      const context = currentContext()
      const use = (template: Template | undefined): Template | undefined => {
        if (template) copyOf(template)?.useIn(context)
        return template
      }
      const watched = args.map((arg): unknown =>
        typeof arg === 'function' ? (((error, template) => (arg as Found)(error, use(template))) as Found) : arg,
      )
      return use(getTemplate.apply(nunjucks, watched))
    }
  })
  return environment
}
