import { routeOf } from '../../diagnostics/reporter.ts'
import { warnings } from '../../diagnostics/warnings.ts'
import { decodeBody, encodingIn } from '../../http/encodings.ts'
import type { AnyFunction } from '../../model/exchange.ts'
import type { Page } from '../../model/page.ts'
import type { Refusal } from '../../model/reasons.ts'
import { entryFiles, sourcesOf } from '../../tracking/code/sources.ts'
import type { Dependencies } from '../../tracking/dependencies.ts'
import { isTreePath, MAX_TREE_SIZE, treeAt } from '../../tracking/files/tree.ts'
import type { Core } from '../core.ts'
import { toTemplate } from '../dynamic/template.ts'
import { type Accepted, checkSoFar, chooseInputs, type Draft } from '../policy/cacheable.ts'
import { bodiesOf, withOldEncodings } from './compress.ts'
import { hasGraphqlErrors, mayBeGraphql } from './graphql.ts'
import { storableHeaders } from './head.ts'
import { buildPage, type PageParts, sourcesOrNone } from './store.ts'

/** What is known of a response once it is complete. */
interface Rendered extends Pick<PageParts, 'form' | 'stamp' | 'startedAt' | 'body'> {
  /** The page that it replaces. */
  old: Page | undefined
}

/** Reduces a response to what all its visitors share. Throws what a callback or the file system throws. */
export function pageOfResponse(core: Core, accepted: Accepted, rendered: Rendered): Page | Refusal {
  const { settings, store } = core
  const { request, context, head } = accepted
  const lifetime = checkSoFar(settings, accepted)
  if ('reason' in lifetime) return lifetime
  const template =
    checkLength(accepted, rendered.body) ??
    checkGraphql(core, accepted, rendered.body) ??
    toTemplate(core, accepted, rendered.body)
  if ('reason' in template) return template
  const inputs = chooseInputs(core, accepted)
  if ('reason' in inputs) return inputs

  const { body, dynamic } = template
  const bodies = dynamic
    ? { body }
    : bodiesOf(settings, accepted.headers, body, encodingIn(head.headers['content-encoding']))
  // Such a page is kept plain, whatever encoding it was sent in.
  const isNegotiated = dynamic !== undefined || 'compression' in bodies
  const dropped = [...(isNegotiated ? ['content-encoding'] : []), ...(dynamic ? ['etag', 'last-modified'] : [])]
  const own = head.own.filter(([name]) => !dropped.includes(name.toLowerCase()))
  const { dependencies } = context
  const varyFields = accepted.varyFields.filter((name) => !isNegotiated || name !== 'accept-encoding')
  if (store.isShared) addHandlers(core, dependencies, request.exchange.handlers())
  const page = buildPage(core, {
    identity: request.identity,
    dependencies,
    stamp: dependencies.stampIn(store, rendered.stamp) ?? rendered.stamp,
    startedAt: rendered.startedAt,
    lifetime,
    dynamic,
    route: routeOf(request),
    renderTime: Math.round(100 * (performance.now() - rendered.startedAt)) / 100,
    status: head.status,
    statusMessage: head.statusMessage,
    headers: storableHeaders(own, head.headers, request.place),
    removedHeaders: head.removed,
    varyFields: [...varyFields, ...[...new Set([...inputs, ...(request.given ?? [])])].sort()],
    source: request,
    place: request.place,
    form: rendered.form,
    audience: accepted.audience,
    ...withOldEncodings(bodies, rendered.old),
  })
  for (const path of dependencies.files.keys())
    if (isTreePath(path) && treeAt(path).isPartial)
      core.reporter.warn(warnings.PAGEKEEP_MANY_VIEWS(path, MAX_TREE_SIZE))
  return page
}

function addHandlers({ settings, reporter }: Core, { code, files }: Dependencies, handlers: AnyFunction[]): void {
  for (const handler of handlers) code.add(handler)
  // A file that a library sends, as `express.static` does, owes nothing to the app's code.
  const isFile = files.size > 0 && ![...files.keys()].some(isTreePath)
  const hasSources = (handler: AnyFunction): boolean => sourcesOrNone(reporter, () => sourcesOf(handler)).length > 0
  if (isFile || settings.version !== undefined || handlers.some(hasSources)) return
  // What the library was given most likely came from the app's first script, or from something that it imports.
  for (const file of entryFiles()) code.add(file)
  reporter.warn(warnings.PAGEKEEP_NO_SOURCE())
}

function checkLength({ head }: Draft, body: Buffer): Refusal | undefined {
  const declared = head.headers['content-length']
  if (declared !== undefined && Number(declared) !== body.length) return { reason: 'incomplete' }
  return head.status === 200 && body.length === 0 ? { reason: 'empty-body' } : undefined
}

/** GraphQL reports a failure with status 200. */
function checkGraphql({ settings }: Core, { head }: Draft, body: Buffer): Refusal | undefined {
  if (!mayBeGraphql(head.status, head.headers['content-type'])) return undefined
  const encoding = encodingIn(head.headers['content-encoding'])
  const plain = (encoding && decodeBody(body, encoding, settings.maxBodySize)) || body
  return hasGraphqlErrors(plain) ? { reason: 'graphql-errors' } : undefined
}
