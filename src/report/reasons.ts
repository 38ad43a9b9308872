/** Why a request did not use the cache, or a response was not stored, and what to do about it. */
export const reasons = {
  disabled: ['The `enabled` option was false.', 'Turn `enabled` on.'],
  method: ['The request method is not cached.', 'List the method in `methods` if it only reads.'],
  excluded: ['The path is listed in `exclude`.', 'Remove it from `exclude`.'],
  'bypass-header': ['The request carried the `bypass` secret.', 'Send the request without it.'],
  'request-vetoed': ['`shouldCacheRequest` returned false.', 'Change that callback.'],
  'request-no-store': ['The request said `no-store`.', 'Turn `respectRequestDirectives` off.'],
  upgrade: ['The request asked for a protocol upgrade.', 'None: upgrades are never cached.'],
  'malformed-url': ['The request target is not a path.', 'None: such requests go to the app.'],
  'request-body': [
    'The request has a body that cannot join the key.',
    'For a method in `methods`, put a body parser above the cache. A GET with a body and multipart forms are never cached.',
  ],
  'key-too-long': ['The key is past its length limit.', 'Shorten the URL, or drop parameters with `query`.'],
  cookie: [
    'The request carried a cookie that may identify the visitor.',
    'List it in `cookies.ignore` or `cookies.vary`, cache per visitor with `user`, or use `cacheRoute({ public: true })`.',
  ],
  authorization: [
    'The request carried a credential header.',
    'Cache per visitor with `user`, or use `cacheRoute({ public: true })`.',
  ],
  user: [
    'The request had a signed-in user, or its user changed during the render.',
    'Put the cache below authentication and set `user`, or use `cacheRoute({ public: true })`.',
  ],
  'client-certificate': [
    'The connection has a client certificate.',
    'Cache per visitor with `user`, or use `cacheRoute({ public: true })`.',
  ],
  'ignored-query': [
    'The URL has an ignored query parameter, which the page may echo.',
    'None: the clean URL is rendered in the background and then serves both.',
  ],
  head: ['A HEAD response has no body to store.', 'None: a GET stores the page for both.'],
  'opted-out': ['The route has `doNotCache()` or `@NotCached()`.', 'Remove it.'],
  abandoned: ['The app called `abandon()`.', 'The `skip` event carries the reason that it gave.'],
  'inner-cache': ['Another cache further in took the request over.', 'None: that cache stores the page.'],
  status: ['The status code is not cached.', 'Add it to `statuses`. 206 and 304 are never stored.'],
  'content-type': [
    'The Content-Type is missing or not cached.',
    'Set one, or add it to `contentTypes`. Event streams are never stored.',
  ],
  'set-cookie': [
    'The response sets a cookie.',
    'Stop setting it on public pages (express-session: `saveUninitialized: false`), or list it in `cookies.stripSetCookie`.',
  ],
  private: ['The response is marked `private`.', 'Remove the directive, or cache per visitor with `user`.'],
  'no-store': ['The response is marked `no-store`.', 'Remove the directive.'],
  'no-cache': [
    'The response is marked `no-cache`.',
    'Remove the directive, or override it with `cacheRoute({ ttl })`.',
  ],
  'vary-star': ['The response has `Vary: *`, or a Vary that cannot be read.', 'Name the headers on which it depends.'],
  cors: ['Access-Control-Allow-Origin echoes the request, without `Vary: Origin`.', 'Send `Vary: Origin`.'],
  'csrf-token': [
    'The page used a CSRF token.',
    'Add `csrfReplacer()` to `replacers`, with the CSRF middleware above the cache.',
  ],
  nonce: [
    'The page holds the CSP nonce.',
    'Add `nonceReplacer()` to `replacers`, with the policy set above the cache.',
  ],
  'hole-in-header': ["A hole's marker was put in a header, where it cannot be filled.", 'Keep holes in the body.'],
  encoding: [
    'The body is in an encoding that the client did not accept or that cannot be read, or a replacer met text that is not UTF-8.',
    'Negotiate the encoding from Accept-Encoding, and send UTF-8.',
  ],
  'no-lifetime': [
    'The lifetime is zero or already over.',
    'Give it one with `cacheRoute({ ttl })`, which also overrides `max-age=0`.',
  ],
  'response-vetoed': ['`shouldCacheResponse` returned false.', 'Change that callback.'],
  'empty-body': ['A 200 response had no body.', 'Send a body.'],
  incomplete: [
    'The response failed, was cut off, or disagreed with its Content-Length.',
    'None, unless it recurs: then look at the handler.',
  ],
  'too-large': ['The response is larger than `maxBodySize` or than the store.', 'Raise `maxBodySize` or `maxSize`.'],
  'too-many-tags': ['The page is past the limit on tags, or a tag is too long.', 'Tag listings with one shared tag.'],
  'too-many-files': ['The page is past the limit on files.', 'Depend on a manifest or a directory.'],
  'too-many-variants': ['The URL is past the limit on Vary variants.', 'Vary on fewer values, or use `suffix`.'],
  'file-changed': ['A file that the page depends on changed.', 'None: the next render is stored.'],
  'outdated-template': [
    'The template engine or a fragment used a copy of a file that has changed since.',
    'Restart, so that the engine compiles the new file.',
  ],
  invalidated: ['The page was invalidated.', 'None: the next render is stored.'],
  expired: ['The stored page reached the end of its lifetime.', 'None: the next render is stored.'],
  'stale-while-revalidate': ['The page was served stale, while it is rendered again.', 'None.'],
  'stale-if-error': ['The app failed, and the old page was served instead.', 'Mend the app.'],
  'callback-error': ['A callback threw or returned the wrong type.', 'The `error` event carries the cause.'],
  'store-error': ['The store failed or was too slow.', 'The `error` event carries the cause.'],
  closed: ['The cache has been closed.', 'None.'],
} as const satisfies Record<string, readonly [cause: string, cure: string]>

/** The `detail` of a `Cache-Status` header, and the `reason` of an event. */
export type Reason = keyof typeof reasons

/** A reason with what only the site's owner may see, such as a cookie's name. The note never enters a header. */
export interface Refusal {
  reason: Reason
  note?: string | undefined
}
