import type { ContextHost, Registrations } from '../context/context.ts'
import type { Core } from '../flow/core.ts'
import { readFreshness } from '../http/freshness.ts'
import { readHeaders } from '../http/headers.ts'
import { ignore } from '../support/awaitable.ts'
import { badInput, show } from '../support/errors.ts'
import type { CacheBag } from '../types.ts'
import { filterResponse } from './filter-response.ts'
import { type Fragments, markersOf } from './fragments.ts'
import { fragmentStage } from './stages.ts'

/** What a cache does for the contexts of its requests. */
export class Host implements ContextHost {
  readonly now: () => number
  keepsFragments = false
  readonly #core: Core
  readonly #fragments: Fragments

  constructor(core: Core, fragments: Fragments) {
    this.now = core.settings.now
    this.#core = core
    this.#fragments = fragments
  }

  noteLifetime(lifetime: unknown): void {
    this.#core.reporter.warnings.lifetime(lifetime)
  }

  noteBag(bag: CacheBag): void {
    this.#core.reporter.emit('bag', bag)
  }

  hole(context: Registrations, name: string, args: unknown): string {
    const { holes, now } = this.#core.settings
    if (!holes?.has(name))
      throw badInput(
        'hole()',
        `a name from the \`holes\` option (${[...(holes?.keys() ?? [])].join(', ') || 'it is empty'})`,
        name,
      )
    if (context.part?.hole !== undefined)
      throw new Error(`pagekeep: the hole ${show(context.part.hole)} cannot contain another`)
    const markers = markersOf(context)
    const res = context.root.exchange?.res
    if (res?.headersSent && !markers.isPrivate && !this.#mayFillLate(readFreshness(readHeaders(res), now()))) {
      this.#core.reporter.error(
        new Error(`pagekeep: the hole ${show(name)} came after a head that lets other caches keep the page`),
      )
      context.refuse({ reason: 'abandoned', note: 'a hole came after the head' })
      return ''
    }
    return markers.slots.mark({ hole: name, args: JSON.stringify(args) })
  }

  /** The promise can be awaited, or printed by a template that cannot await. */
  fragment(context: Registrations, args: unknown[]): Promise<string> {
    this.keepsFragments = true
    const text = this.#fragments.get(this, context, args)
    // It may fail before a template prints it, which must not end the process.
    if (context.root.exchange) text.catch(ignore)
    let marker: string | undefined
    return Object.assign(text, {
      toString: (): string => {
        marker ??= this.#markFragment(context, text)
        return marker
      },
    })
  }

  #mayFillLate({ lifetime = 0, directives }: ReturnType<typeof readFreshness>): boolean {
    return directives.has('private') || directives.has('no-store') || (lifetime === 0 && !directives.has('public'))
  }

  #markFragment(context: Registrations, text: Promise<string>): string {
    const { exchange } = context.root
    const printed = text.catch((error) => {
      context.refuse(this.#core.reporter.failed('callback-error', error))
      return ''
    })
    if (!exchange && !context.part) throw new Error('pagekeep: await this fragment, or print it through `pageCache`')
    // Holes are filled after fragments, so nothing would replace the marker.
    if (context.part?.hole !== undefined) throw new Error('pagekeep: await a fragment that is inside a hole')
    const markers = markersOf(context)
    if (exchange && markers.fragments.size === 0) {
      filterResponse(exchange.res, fragmentStage(exchange.res, markers), () => markers.areFragmentsFilled)
    }
    return markers.fragments.mark(printed)
  }
}
