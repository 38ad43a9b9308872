import { splitInput } from '../model/key.ts'
import type { KnownClient, KnownSource } from '../model/known-sources.ts'
import { MIND_CARTS, MOVE_WRITE, type Refusal, reasons } from '../model/reasons.ts'
import { show } from '../support/errors.ts'
import { shared } from '../support/shared.ts'
import { printable } from '../support/text.ts'
import { looksIgnorable } from './ignorable.ts'

/** A process warning. Of those with one code and subject, a cache gives only the first. */
export interface Warning {
  code: string
  message: string
  subject?: string
}

type Wording = (...details: never[]) => string | Omit<Warning, 'code'>
type Table<Rows extends Record<string, Wording>> = {
  [Code in keyof Rows]: (...args: Parameters<Rows[Code]>) => Warning
}

/** Turns a table of codes and their wording into functions that make each warning, for `reporter.warn()`. */
export function defineWarnings<Rows extends Record<string, Wording>>(rows: Rows): Table<Rows> {
  const makers = Object.entries(rows).map(([code, word]) => {
    const make = (...details: never[]): Warning => {
      const wording = word(...details)
      return typeof wording === 'string' ? { code, message: wording } : { code, ...wording }
    }
    return [code, make]
  })
  return Object.fromEntries(makers)
}

/** Every warning but those of a source, which has its own table. Each code has a row in docs/reference/debugging.md. */
export const warnings = defineWarnings({
  // Options and arguments.
  PAGEKEEP_MILLISECONDS: (value: unknown) =>
    `pagekeep reads the lifetime ${value} as milliseconds. For seconds, write '${value}s'.`,
  PAGEKEEP_LOCAL_TIME: (what: string, text: string) =>
    `pagekeep: ${what} reads ${show(text)} as this machine's local time, since it names no zone. Add one, such as 'Z' for UTC, or pass a Date.`,
  // The subject leaves out the value, so that an app that makes one mistake with many values is told once.
  PAGEKEEP_NO_EFFECT: (where: string, value: unknown, advice: string) => ({
    subject: where + advice,
    message: `pagekeep: ${where} was given ${show(value)}. ${advice}`,
  }),
  PAGEKEEP_SESSION_COOKIE: (name: string) =>
    `pagekeep: \`cookies.ignore\` covers the session cookie ${show(name)}, so a signed-in visitor's page can reach others. Take it out of the list. Give guests no session (in express-session, \`saveUninitialized: false\`), and cache signed-in visitors' pages with the \`user\` option. ${MIND_CARTS}`,
  PAGEKEEP_STRIPPED_COOKIE: (name: string) =>
    `pagekeep: the cookie ${show(name)} is in \`cookies.vary\`, and \`cookies.stripSetCookie\` covers it too. A hit never sets it, so a visitor's choice can be lost. Do not strip it, and set it only when the visitor makes that choice.`,

  // How the cache is mounted, and where it runs.
  PAGEKEEP_NOT_REACHED: (pages: number) =>
    `pagekeep has seen none of the ${pages} pages that this process has sent. If they should be cached, put \`app.use(cache)\` before their routes, and after your sessions and access checks.`,
  PAGEKEEP_FASTIFY: (subject: 'mount' | 'version') => ({
    subject,
    message:
      subject === 'version'
        ? "pagekeep stores nothing, because it cannot run after a route's hooks on this version of Fastify. It supports Fastify 5."
        : "pagekeep stores nothing here, because it cannot see who is signed in to Fastify. Mount it with app.register(fastifyCache, { cache }) instead, from 'pagekeep/fastify'.",
  }),
  PAGEKEEP_HONO: () =>
    "pagekeep stores nothing here, because it cannot see Hono's request. Use app.use(honoCache(cache)) instead, with honoCache from 'pagekeep/hono'.",
  PAGEKEEP_NO_NODE_REQUEST: () =>
    'pagekeep caches only requests that come through @hono/node-server, and leaves others, such as those of app.request(), to the app. If you wrap app.fetch, pass on its second argument.',
  PAGEKEEP_NO_BACKGROUND: () =>
    'pagekeep cannot render pages in the background on this runtime, so a stale page is served once and the next visitor waits for its render. Node.js can.',
  PAGEKEEP_SLOW_WRITES: (subject: 'store' | 'CDN') => ({
    subject,
    message: `pagekeep: database writes come faster than the ${subject} takes their invalidations, and waiting for it could use up your connection pool. While that lasts, a write returns without waiting for the ${subject}, and its request's response waits instead. ${subject === 'store' ? 'Other processes may serve the old page until the store has answered, so look into its latency.' : 'The CDN is still purged, so this needs no action.'}`,
  }),
  PAGEKEEP_ERROR: (error: Error) =>
    `pagekeep carried on after ${show(error.message)}. See each error with cache.on('error').`,

  // Pages that are not stored, or never served.
  PAGEKEEP_NOT_CACHING: ({ reason, note }: Refusal) =>
    `pagekeep is caching nothing (${note === undefined ? reason : `${reason}: ${show(note)}`}). ${reasons[reason].join(' ')}`,
  PAGEKEEP_OUTDATED_TEMPLATE: (file: string) => ({
    subject: file,
    message: `pagekeep is not storing the pages that use ${printable(file)}, because the file has changed and the template engine still renders its old copy. Restart the app, or clear the engine's cache. In development, turn that cache off.`,
  }),
  PAGEKEEP_UNREPEATED_INPUT: (input: string, line: string) => ({
    subject: input,
    message: `pagekeep stores a page for each value of ${show(input)}, which is read at ${line}, and no value has come twice. Only if it never changes the page, add \`inputs: { ignore: [${show(splitInput(input)[1])}] }\`.`,
  }),

  // Pages that may be stale, or reach the wrong visitor.
  PAGEKEEP_MISSING_VARY: (path: string, input: string, header: string) =>
    `pagekeep takes a response that declares its own lifetime at its word, but ${show(path)} read ${show(input)} and its Vary lacks ${header}. If the page depends on it, add that to Vary, or other visitors will get this one's.`,
  PAGEKEEP_NO_SOURCE: () =>
    'pagekeep cannot find the source of the code that renders a page, so the stored page may outlive a deploy. Set `version` to a build id.',
  PAGEKEEP_MANY_VIEWS: (path: string, max: number) =>
    `pagekeep notices edits to only ${max} of the files and folders in ${show(path)}. If it holds views, give them a folder of their own, or track the engine with pagekeep/templates. Otherwise depend on a smaller folder.`,
  PAGEKEEP_EVERY_PAGE: ({ tracker, nouns }: KnownSource, name: string) => ({
    subject: `${tracker} ${name}`,
    message: `pagekeep: the app read the ${nouns.collection} ${show(name)} before its first request, and a request has now written to it. If the app keeps it in memory, pages that show it go stale, so give ${tracker}() the option \`everyPage: [${show(name)}]\`. This is a guess. If it is wrong, give \`everyPage: []\`.`,
  }),
  PAGEKEEP_UNTRACKED_ORIGIN: (origin: string, { tracker, entryPoint }: KnownSource) =>
    `pagekeep is keeping pages that call ${show(origin)}, whatever it answers and however that changes. Add \`${tracker}(cache, [${show(origin)}])\`, with \`import { ${tracker} } from '${entryPoint}'\`, and have that API's webhook call \`changed()\` on what it returns.`,
  PAGEKEEP_UNTRACKED_DATABASE: ({ name }: KnownClient, advice: string) =>
    `pagekeep is keeping pages that no database write will invalidate, and the app has loaded ${name}. ${advice}`,
})

/** Each source has its own code for this one. It offers `ignore` only for what looks safe to ignore. */
export function ownWriteWarning(source: string, names: string): Warning {
  const [cause, cure] = reasons['own-write']
  const advice = names.split(', ').every(looksIgnorable) ? cure : MOVE_WRITE
  const message = `pagekeep is not storing pages that write to ${printable(names)}. ${cause} ${advice}`
  return { code: `PAGEKEEP_${source.toUpperCase()}_OWN_WRITE`, message, subject: names }
}

/** The reporter of each open cache. */
export const warners = shared('warners', () => new Set<{ warn(warning: Warning): void }>())
const givenWithNoCache = shared('givenWithNoCache', () => new Set<string>())

const withNoCache = {
  warn({ code, message, subject = '' }: Warning): void {
    if (!givenWithNoCache.has(code + subject)) process.emitWarning(message, { code })
    givenWithNoCache.add(code + subject)
  },
}

/** Warns from code that belongs to no one cache. The newest open cache does it, so its `warnings` option applies. */
export function warnOf(given: readonly Warning[]): void {
  for (const warning of given) ([...warners].at(-1) ?? withNoCache).warn(warning)
}
