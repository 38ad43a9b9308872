import type { Reporter } from '../../diagnostics/reporter.ts'
import { invitesProxies } from '../../http/freshness.ts'
import { readHeaders } from '../../http/headers.ts'
import { intercept } from '../../node/intercept.ts'
import type { Settings } from '../../options/settings.ts'
import { ignore } from '../../support/awaitable.ts'
import { badInput, show } from '../../support/errors.ts'
import type { Context, ContextServices } from '../../tracking/context.ts'
import type { InputServices } from '../../tracking/inputs/notes.ts'
import { untilSettled } from '../../tracking/storage.ts'
import type { Coalescer } from '../coalesce.ts'
import type { Core } from '../core.ts'
import { type FragmentCore, getFragment } from './fragments.ts'
import { fragmentTransform } from './transforms.ts'

/** A hole that has not ended after this long is taken never to. */
const LONGEST_HOLE = 60_000

/** What a cache does for the contexts of its requests. */
export class Services implements ContextServices, InputServices {
  readonly settings: Settings
  readonly reporter: Reporter
  readonly traced: InputServices['traced'] = new Map()
  readonly now: () => number
  keepsFragments = false
  readonly #core: FragmentCore
  #firstFragmentAt = 0
  #bareRuns = 0
  readonly #endBareRun = (): unknown => this.#bareRuns--

  constructor(core: Core, coalescer: Coalescer) {
    this.settings = core.settings
    this.reporter = core.reporter
    this.now = core.settings.now
    this.#core = { ...core, coalescer, services: this }
  }

  hole(context: Context, name: string, args: unknown): string {
    const { holes, now } = this.#core.settings
    const names = (): string => [...(holes?.keys() ?? [])].join(', ') || 'it is empty'
    if (!holes?.has(name)) throw badInput('hole()', `a name from the \`holes\` option (${names()})`, name)
    if (context.part?.hole !== undefined)
      throw new Error(`pagekeep: the hole ${show(context.part.hole)} cannot contain another`)
    const markers = context.render.needMarkers()
    const res = context.render.exchange?.res
    if (res?.headersSent && !markers.isPrivate && invitesProxies(readHeaders(res), now())) {
      this.reporter.error(
        new Error(`pagekeep: the hole ${show(name)} came after a head that lets other caches keep the page`),
      )
      context.dependencies.refuse({ reason: 'abandoned', note: 'a hole came after the head' })
      return ''
    }
    return markers.slots.mark({ hole: name, args: JSON.stringify(args) })
  }

  runBare<Result>(hole: () => Result): Result | Promise<Awaited<Result>> {
    this.#bareRuns++
    return untilSettled(hole, this.#endBareRun)
  }

  /** The promise can be awaited, or printed by a template that cannot await. */
  fragment(context: Context, args: unknown[]): Promise<string> {
    if (!this.keepsFragments) this.#firstFragmentAt = performance.now()
    this.keepsFragments = true
    const mayBeInHole = this.#bareRuns > 0 && performance.now() - this.#firstFragmentAt < LONGEST_HOLE
    // With no stamp it is not stored.
    if (mayBeInHole && !context.render.exchange) context.dependencies.begin(this.#core.store, undefined)
    const text = getFragment(this.#core, context, args)
    // It may fail before a template prints it, which must not end the process.
    if (context.render.exchange) text.catch(ignore)
    let marker: string | undefined
    return Object.assign(text, {
      toString: (): string => {
        marker ??= this.#markFragment(context, text)
        return marker
      },
    })
  }

  #markFragment(context: Context, text: Promise<string>): string {
    const { exchange } = context.render
    const printed = text.catch((error) => {
      context.dependencies.refuse(this.reporter.failed('callback-error', error))
      return ''
    })
    if (!exchange && !context.part) throw new Error('pagekeep: await this fragment, or print it through `pageCache`')
    // Holes are filled after fragments, so nothing would replace the marker.
    if (context.part?.hole !== undefined) throw new Error('pagekeep: await a fragment that is inside a hole')
    const markers = context.render.needMarkers()
    if (exchange && markers.fragments.size === 0) {
      intercept(exchange.res, { transform: fragmentTransform(exchange.res, markers) })
    }
    return markers.fragments.mark(printed)
  }
}
