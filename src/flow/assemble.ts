import { sourcesOf } from '../code/sources.ts'
import { toTemplate } from '../dynamic/template.ts'
import { encodingIn } from '../http/encodings.ts'
import type { Stamp } from '../invalidation/ledger.ts'
import { type Bodies, bodiesOf } from '../page/compressible.ts'
import { finishPage } from '../page/finish.ts'
import { memberOf, varyValuesOf } from '../page/key.ts'
import type { BodyForm, FileDependency, Lifetime, Page } from '../page/page.ts'
import type { Refusal } from '../report/reasons.ts'
import type { Core } from './core.ts'
import { storableHeaders } from './head.ts'
import { lifetimeOf } from './lifetime.ts'
import { type Draft, reviewVisitor, type Terms } from './review.ts'
import type { Secrets } from './secrets.ts'

/** A response whose head allowed storing. */
export interface Accepted {
  draft: Draft
  terms: Terms
  secrets: Secrets
}

/** What is known once it is complete. */
export interface Rendered {
  body: Buffer
  form: BodyForm
  stamp: Stamp
  /** By `performance.now()`. */
  startedAt: number
}

/** What can change until the response ends: registrations, the user and the use of tokens. */
export function reviewSoFar(
  { settings }: Core,
  { draft: { visit, context }, terms, secrets }: Accepted,
): Lifetime | Refusal {
  return (
    context.refusal ??
    reviewVisitor(settings, visit, terms.audience) ??
    (secrets.hasUsedToken(settings.replacesTokens)
      ? { reason: 'csrf-token' }
      : lifetimeOf(settings, terms.basis, context.expiry))
  )
}

/** Makes the page to store. Throws what a callback or the file system throws. */
export function assemble(core: Core, accepted: Accepted, rendered: Rendered): Page | Refusal {
  const { settings } = core
  const { draft, terms } = accepted
  const { visit, context, head } = draft
  const lifetime = reviewSoFar(core, accepted)
  if ('reason' in lifetime) return lifetime
  const template = reviewLength(draft, rendered.body) ?? toTemplate(core, draft, accepted.secrets, rendered.body)
  if ('reason' in template) return template
  if (visit.hasIgnoredParams) return { reason: 'ignored-query' }
  const files = core.files.describe([...settings.dependsOn, ...context.files], rendered.startedAt)
  if ('reason' in files) return files

  const { body, dynamic } = template
  const bodies: Bodies = dynamic
    ? { body, encodings: {}, compression: 'never' }
    : bodiesOf(settings, draft.headers, body, encodingIn(head.headers['content-encoding']))
  // Such a page is kept plain, whatever encoding it was sent in.
  const isNegotiated = dynamic !== undefined || bodies.compression !== 'never'
  const dropped = [...(isNegotiated ? ['content-encoding'] : []), ...(dynamic ? ['etag', 'last-modified'] : [])]
  const fields = terms.varyFields.filter((name) => !isNegotiated || name !== 'accept-encoding')
  const own = head.own.filter(([name]) => !dropped.includes(name.toLowerCase()))
  const { place } = visit.exchange
  const vary = varyValuesOf(fields, visit.headers, settings.credentialHeaders)
  return finishPage(settings, {
    kind: 'page',
    key: visit.key + memberOf(vary),
    baseKey: visit.key,
    identity: visit.identity,
    vary,
    status: head.status,
    tags: [...new Set([...settings.tags, ...context.tagSet])],
    fragments: [...new Set(context.fragments)],
    files: [...files, ...describeCode(core, draft)],
    stamp: rendered.stamp,
    lifetime,
    statusMessage: head.statusMessage,
    headers: storableHeaders(own, head.headers, place),
    removedHeaders: head.removed,
    body: bodies.body,
    dynamic,
    encodings: bodies.encodings,
    compression: bodies.compression,
    place,
    form: rendered.form,
    audience: terms.audience,
  })
}

/** Only a shared store outlives the code that filled it. */
function describeCode({ store, files, reporter }: Core, { visit, context }: Draft): FileDependency[] {
  if (!store.fetch) return []
  try {
    const handlers = [...visit.exchange.handlers(), ...context.methods]
    return files.describeCode(new Set([...handlers.flatMap(sourcesOf), ...context.code]))
  } catch (cause) {
    reporter.error(
      new Error("pagekeep: cannot find a handler's source file, so set `version` for each deploy", { cause }),
    )
    return []
  }
}

function reviewLength({ head }: Draft, body: Buffer): Refusal | undefined {
  const declared = head.headers['content-length']
  if (declared !== undefined && Number(declared) !== body.length) return { reason: 'incomplete' }
  return head.status === 200 && body.length === 0 ? { reason: 'empty-body' } : undefined
}
