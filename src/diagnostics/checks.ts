import { subscribe, unsubscribe } from 'node:diagnostics_channel'
import type { IncomingMessage, ServerResponse } from 'node:http'
import { resolve } from 'node:path'
import type { Runtime } from '../core/runtime.ts'
import { mediaType, readHeaders } from '../http/headers.ts'
import { type Decision, isBypass } from '../model/decision.ts'
import { inputsOf } from '../model/key.ts'
import type { Page } from '../model/page.ts'
import type { Reason } from '../model/reasons.ts'
import { existingContext } from '../tracking/context.ts'
import { ABSENT } from '../tracking/inputs/values.ts'
import { Counter } from './counter.ts'
import type { RequestObserver } from './reporter.ts'
import { ownWriteWarning, type Warning, warnings } from './warnings.ts'

const RESPONSE_ENDS = 'http.server.response.finish'
/** The watch for pages that miss the cache ends by then, so a cache that is never used or closed costs nothing for long. */
const MAX_RESPONSES = 1000
/** One restart may cure them all, and a deploy that edits many files must leave room for other warnings. */
const MAX_LASTING_REFUSALS = 5

/** Reasons that the app chose, or that any visitor can cause on a healthy site. */
const EXPECTED: ReadonlySet<Reason> = new Set<Reason>([
  'disabled',
  'method',
  'excluded',
  'bypass-header',
  'request-vetoed',
  'request-no-store',
  'stale-if-error',
  'upgrade',
  'malformed-url',
  'key-too-long',
  'ignored-query',
  'head',
  'probe',
  'opted-out',
  'abandoned',
  'inner-cache',
  'status',
  'graphql-errors',
  'store-error',
  'closed',
])

/** Starts the checks that watch a cache at work, and warn when something keeps happening. */
export function startChecks(runtime: Runtime): void {
  if (!runtime.settings.warnings) return
  warnIfUnreached(runtime)
  warnIfNotCaching(runtime)
  warnOfLastingRefusals(runtime)
  warnOfUnrepeatedInputs(runtime)
}

/** Warns once if the process sends pages, and none of them passes through a cache. The routes probably come before it. */
function warnIfUnreached({ settings, store, hooks, reporter, services }: Runtime): void {
  // A cache on a shared store may be there only to invalidate another process's pages.
  if (store.isShared || settings.enabled === false) return
  const responses = new Counter(MAX_RESPONSES)
  const pages = new Counter(20)
  const stop = (): void => {
    unsubscribe(RESPONSE_ENDS, onEnd)
    hooks.stored.delete(stop)
  }
  function onEnd(message: unknown): void {
    const { request, response } = message as { request: IncomingMessage; response: ServerResponse }
    const isPage =
      request.method === 'GET' &&
      response.statusCode === 200 &&
      mediaType(readHeaders(response)['content-type']) === 'text/html'
    const hasPassed = response.hasHeader('cache-status') || existingContext(request)?.render.owner !== undefined
    if ((isPage && hasPassed) || services.keepsFragments || responses.add()) stop()
    else if (isPage && pages.add()) {
      stop()
      reporter.warn(warnings.PAGEKEEP_NOT_REACHED(pages.limit))
    }
  }
  subscribe(RESPONSE_ENDS, onEnd)
  hooks.stored.add(stop)
  hooks.closing.add(stop)
}

/** Warns if one reason keeps refusing requests, with nothing stored in between. The first hit ends the check. */
function warnIfNotCaching({ reporter }: Runtime): void {
  const refusals = new Counter(20)
  const count = ({ reason, note }: Pick<Decision, 'reason' | 'note'>): void => {
    // These two have warnings of their own.
    if (!reason || EXPECTED.has(reason) || reason === 'outdated-template' || reason === 'own-write') return
    if (refusals.add(reason)) reporter.warn(warnings.PAGEKEEP_NOT_CACHING({ reason, note }))
  }
  const observer: RequestObserver = {
    hit: () => reporter.observers.delete(observer),
    forwarded: (_, decision) =>
      decision.reason === 'shadow' ? reporter.observers.delete(observer) : isBypass(decision) && count(decision),
    stored: () => refusals.reset(),
    skipped: (_, refusal) => count(refusal),
  }
  reporter.observers.add(observer)
}

/** Warns of a cause that keeps some pages from being stored, whatever the site's other pages do. */
function warnOfLastingRefusals({ settings, hooks, reporter }: Runtime): void {
  // An edit can catch a render or two, but no more.
  const templates = new Counter(3)
  // A page may write only the first time that it is rendered, so each is counted by itself until it is stored.
  const writes = new Counter(5)
  const named = new Set<string | undefined>()
  const warn = (warning: Warning): void => {
    named.add(warning.subject)
    reporter.warn(warning)
  }
  hooks.stored.add(({ files }) => {
    if (!templates.isEmpty) for (const { path } of files) templates.reset(resolve(settings.root, path))
  })
  reporter.observers.add({
    stored: ({ key = '' }) => writes.reset(key),
    skipped({ key, arrivedAt: startedAt }, { reason, note, source }) {
      if (note === undefined || named.size === MAX_LASTING_REFUSALS) return
      if (reason === 'outdated-template') {
        const file = resolve(settings.root, note)
        if (templates.add(file, { startedAt })) warn(warnings.PAGEKEEP_OUTDATED_TEMPLATE(file))
      } else if (reason === 'own-write' && source && writes.add(key, { startedAt })) warn(ownWriteWarning(source, note))
    },
  })
}

/** Warns of an input that gives each request a page of its own, and says where the next render reads it. */
function warnOfUnrepeatedInputs({ hooks, reporter, services: { traced } }: Runtime): void {
  const values = new Counter(100)
  const repeated = ({ vary }: Page): void => {
    if (!values.isEmpty) for (const input in vary) if (vary[input] !== ABSENT) values.reset(input)
  }
  hooks.served.add(repeated)
  hooks.missed.add(repeated)
  hooks.stored.add(({ vary }) => {
    for (const input of inputsOf(vary)) {
      if (!vary[input] || !values.add(input, { value: vary[input] })) continue
      traced.set(input, (line) => {
        traced.delete(input)
        reporter.warn(warnings.PAGEKEEP_UNREPEATED_INPUT(input, line))
      })
    }
  })
}
