import { knownSources } from './known-sources.ts'

/* A cure must be safe for someone who simply does what it says. One that shares a page names its condition first. */
const IF_SAME = 'Only if the page is the same for every visitor, and anyone may see it,'
const PER_VISITOR = `To cache for each visitor, put authentication above the cache and return their id from the \`user\` option. ${IF_SAME} use \`cacheRoute({ public: true })\`, or the same in the \`routes\` option.`
const TRACKERS = knownSources
  .filter(({ isReadOnly }) => !isReadOnly)
  .map(({ tracker }) => `\`${tracker}\``)
  .join(' or ')
export const MOVE_WRITE = 'Make that write in a request of its own, such as a POST, or leave the page uncached.'
/** Follows the advice to give guests no session. */
export const MIND_CARTS =
  'If the app keeps a cart or the like by session id, first make it write to the session when it does, and print that id in no cached page, or guests can share one cart.'
const GIVE_LIFETIME = '`cacheRoute({ ttl })` or a `ttl` in the `routes` option'
/** How a cure begins when there is nothing to do. */
export const NO_ACTION = 'This needs no action'

/** Why a request did not use the cache, or a response was not stored, and what to do about it. */
export const reasons = {
  disabled: ['The `enabled` option was false.', 'Turn `enabled` on.'],
  shadow: [
    'The cache would have served this page, but it is in shadow mode.',
    'Once the verdict finds nothing wrong, turn `shadow` off.',
  ],
  method: [
    'The request method is not cached.',
    'That is right for forms and webhooks. Only if no request with that method changes anything, list it in `methods`.',
  ],
  excluded: ['The path is listed in `exclude`.', `${IF_SAME} remove it from \`exclude\`.`],
  'bypass-header': ['The request had the secret header of the `bypass` option.', 'Send the request without it.'],
  'request-vetoed': ['`shouldCacheRequest` returned false.', `${IF_SAME} change that callback.`],
  'request-no-store': [
    "The request's Cache-Control header said `no-store`.",
    'To ignore that header, turn `respectRequestDirectives` off.',
  ],
  upgrade: ['The request asked to switch to another protocol, such as WebSocket.', 'Such requests are never cached.'],
  'malformed-url': [
    "The request's URL is not a path that starts with a slash, or the request names its host or scheme in two ways.",
    'Such requests always go to the app. If a proxy sends them, make its Host, `:authority` and `:scheme` agree with the connection.',
  ],
  range: [
    'The request has a Range that is not in bytes, or the app answered its Range with a part of the page.',
    'To cache the parts of a list, name them in the query.',
  ],
  'request-body': [
    'The request has a body that the cache cannot compare with others.',
    'If its method is in `methods`, put a body parser above the cache. A multipart form, or a GET with a body, is never cached.',
  ],
  'key-too-long': [
    'The URL and the other values that identify the page are too long.',
    'Shorten the URL, or list parameters that never change the page in `query.ignore`.',
  ],
  cookie: [
    'The request carried a cookie that may identify the visitor.',
    `If it is a session cookie, never ignore it. Instead, stop setting it for guests (in express-session, \`saveUninitialized: false\`), and cache for signed-in visitors with the \`user\` option. ${MIND_CARTS} If the cookie holds a choice such as a language, list it in \`cookies.vary\`. Only if the server never reads it, list it in \`cookies.ignore\`.`,
  ],
  authorization: ['The request carried a credential header.', PER_VISITOR],
  session: [
    "The page read a value from the visitor's session, whose cookie is ignored.",
    `Take the session's cookie off the list of ignored ones, and stop setting it for guests (in express-session, \`saveUninitialized: false\`). ${MIND_CARTS} To cache for each visitor, return their id from the \`user\` option.`,
  ],
  'query-credential': ['The query has a token, API key, preview or signature parameter.', PER_VISITOR],
  probe: [
    'The path looks like a health check or metrics, and its route declares no lifetime.',
    `If it is an ordinary page, give it a lifetime with ${GIVE_LIFETIME}.`,
  ],
  user: ['The request had a signed-in user, or its user changed during the render.', PER_VISITOR],
  'client-certificate': ['The connection has a client certificate.', PER_VISITOR],
  'ignored-query': [
    'The URL has an ignored query parameter, which the page or its redirect may repeat.',
    `${NO_ACTION}. After two such requests, the cache renders the URL without the parameter in the background. That page then serves both URLs, unless it is a redirect.`,
  ],
  head: ['A HEAD response has no body to store.', 'A GET stores the page, which then answers HEAD requests too.'],
  'opted-out': ['The route has `doNotCache()` or `@NotCached()`, or its options are `false`.', `${IF_SAME} remove it.`],
  'unseen-headers': [
    "Middleware froze the request's headers, or replaced them with `Object.defineProperty`, so the cache could not see which were read.",
    'Mount that middleware above the cache, as with celebrate, and leave the headers unfrozen.',
  ],
  abandoned: ['The app called `abandon()`.', 'The `skip` event carries the reason that it gave.'],
  'inner-cache': [
    'Another cache, mounted further in, took over the request.',
    `${NO_ACTION}, because that cache stores the page.`,
  ],
  status: [
    "The response's status is not one that is stored.",
    'Only if every visitor would get that status, add it to `statuses`. An error or a redirect to a login page would be served to everyone. The statuses 206 and 304 are never stored.',
  ],
  'content-type': [
    'The response has no Content-Type, or one that is not stored.',
    'If it has none, set one. Only if no middleware below the cache guards a download of that type, add the type to `contentTypes`. Event streams are never stored.',
  ],
  'set-cookie': [
    'The response sets a cookie.',
    `Stop setting it on public pages (in express-session, \`saveUninitialized: false\`). ${MIND_CARTS} Set a choice such as a language only when the visitor makes it. Only if no page depends on the cookie, and it is not a session or CSRF cookie, list it in \`cookies.stripSetCookie\`.`,
  ],
  private: [
    "The response's Cache-Control or CDN-Cache-Control header says `private`.",
    `To cache for each visitor, return their id from the \`user\` option. ${IF_SAME} remove that word from the header.`,
  ],
  'no-store': [
    "The response's Cache-Control or CDN-Cache-Control header says `no-store`.",
    `${IF_SAME} remove that word from the header.`,
  ],
  'no-cache': [
    "The response's Cache-Control or CDN-Cache-Control header says `no-cache`.",
    `${IF_SAME} remove that word or override it with ${GIVE_LIFETIME}.`,
  ],
  'vary-star': [
    'The response has `Vary: *`, or a Vary that cannot be read.',
    'Only if request headers alone decide the page, name all of them in Vary.',
  ],
  cors: [
    "Access-Control-Allow-Origin repeats the request's Origin, but the response lacks `Vary: Origin`.",
    'Send `Vary: Origin`.',
  ],
  'csrf-token': [
    'The page used a CSRF token.',
    'Add `csrfReplacer()` to `replacers`, and put the CSRF middleware above the cache.',
  ],
  nonce: [
    'The page holds the CSP nonce.',
    'Add `nonceReplacer()` to `replacers`, and set the Content-Security-Policy above the cache.',
  ],
  'hole-in-header': ["A hole's marker was put in a header, where it cannot be filled.", 'Keep holes in the body.'],
  encoding: [
    'The body has a Content-Encoding that the client did not accept or the cache cannot read, or a replacer met text that is not UTF-8.',
    "Choose an encoding from the request's Accept-Encoding, and send text as UTF-8.",
  ],
  'no-lifetime': [
    "The page's lifetime is zero or already over.",
    `${IF_SAME} give it a lifetime with ${GIVE_LIFETIME}, either of which overrides \`max-age=0\`.`,
  ],
  'response-vetoed': ['`shouldCacheResponse` returned false.', `${IF_SAME} change that callback.`],
  'empty-body': ['A 200 response had no body.', 'Send a body.'],
  incomplete: [
    'The response failed, was cut off, or disagreed with its Content-Length.',
    'If this keeps happening, look at the handler.',
  ],
  'upstream-failed': [
    'A call to a tracked API failed during the render, or had not ended when the page did.',
    'The note names the call. If this keeps happening, fix that call, or wait for its whole answer before you send the page.',
  ],
  'query-failed': ['A database query failed during the render.', 'If this keeps happening, fix the query.'],
  'graphql-errors': [
    'The response is a GraphQL answer with `errors`.',
    'If this keeps happening, fix the query or its resolver.',
  ],
  'own-write': [
    'The render changed data in the database that it also read, so its page was out of date at once.',
    `${MOVE_WRITE} Only if the column is a counter or a time stamp, and pages may go on showing its old value, list it in the \`ignore\` option of ${TRACKERS}. Never list one that decides who may see a page. An ignored write runs only on a miss.`,
  ],
  mutation: [
    'The request was not a GET or HEAD, and it wrote to the database.',
    `${NO_ACTION}. The same request must write again, so its answer is not stored, even if the table is in \`ignore\`.`,
  ],
  'not-listening': [
    "The page read the database while the `listen` connection was down, so the cache could miss another program's write.",
    'The `error` event carries the cause.',
  ],
  trailers: [
    'The response has trailers, which are headers after the body, and a stored page cannot repeat them.',
    'Send those fields as headers.',
  ],
  runtime: [
    "This runtime does not show the response's final headers, so a late Set-Cookie could go unseen.",
    'Run the app on Node.js.',
  ],
  'too-large': [
    'The response is larger than `maxBodySize` or than the store.',
    "Raise `maxBodySize`, or the store's `maxSize` or `maxValueSize`.",
  ],
  'too-many-streams': [
    'The copies of all the responses that were being streamed had reached their limit, and this one had been idle longest.',
    'If this keeps happening, put a proxy that buffers responses in front of the app, so that slow visitors do not hold them up.',
  ],
  'too-many-tags': [
    'The page has too many tags, or a tag is too long.',
    'Give a listing one shared tag, and invalidate that whenever any of its items changes.',
  ],
  'too-many-files': [
    'The page depends on too many files.',
    'Depend on their folder, or on a manifest that changes whenever one of them does.',
  ],
  'too-many-inputs': [
    'The render read more headers, cookies and parameters than a page may vary on.',
    'Only if they never change the page, list some of them in `inputs.ignore`.',
  ],
  'too-many-variants': [
    'The URL has as many variants as it may, and all of them are in use.',
    'If this keeps happening, make the page depend on fewer values from the request.',
  ],
  'file-changed': ['A file that the page depends on changed.', `${NO_ACTION}, because the next render is stored.`],
  'outdated-template': [
    'The template engine or a fragment used an old copy of a file that has changed.',
    'Restart the app, so that the engine compiles the new file.',
  ],
  invalidated: ['The page was invalidated.', `${NO_ACTION}, because the next render is stored.`],
  revalidated: [
    'A write invalidated the page, but its reads gave the same results, so it was served.',
    `${NO_ACTION}.`,
  ],
  expired: ['The stored page expired.', `${NO_ACTION}, because the next render is stored.`],
  'stale-while-revalidate': ['The page was served stale, while it is rendered again.', `${NO_ACTION}.`],
  'stale-if-error': ['The app failed, and the old page was served instead.', 'Fix the error in the app.'],
  'callback-error': ['A callback threw or returned the wrong type.', 'The `error` event carries the cause.'],
  'store-error': ['The store failed or was too slow.', 'The `error` event carries the cause.'],
  closed: ['The app has called `close()` on the cache.', 'Close the cache only when the app shuts down.'],
} as const satisfies Record<string, readonly [cause: string, cure: string]>

/** The `detail` of a `Cache-Status` header, and the `reason` of an event. */
export type Reason = keyof typeof reasons

/** A reason with what only the site's owner may see, such as a cookie's name. The note never enters a header. */
export interface Refusal {
  reason: Reason
  note?: string | undefined
  /** For `own-write`, the name of the source that was written to. */
  source?: string
}
