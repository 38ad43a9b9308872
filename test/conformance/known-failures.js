/** Each required case that fails, with the reason. Any other failure fails the run, and so does one of these passing. */
const byReason = [
  [
    'The suite predates RFC 9111, whose §5.1 has a cache ignore an invalid Age and use the first member of a list.',
    [
      'age-parse-nonnumeric',
      'age-parse-negative',
      'age-parse-float',
      'age-parse-parameter',
      'age-parse-numeric-parameter',
      'age-parse-prefix-twoline',
      'age-parse-dup-0',
      'age-parse-dup-0-twoline',
      'age-parse-dup-old',
    ],
  ],
  [
    'They depend on serving stale when the origin closes its connection. In one process that is the visitor’s connection.',
    ['stale-close-must-revalidate', 'stale-close-proxy-revalidate', 'stale-close-no-cache', 'stale-close-s-maxage=2'],
  ],
  [
    'The origin sends more bytes than its Content-Length, straight to the client, which rejects them. Nor are they stored.',
    ['headers-store-Content-Length', '304-etag-update-response-Content-Length'],
  ],
  [
    'A response that sets a cookie is not stored: a privacy default.',
    ['headers-store-Set-Cookie', '304-etag-update-response-Set-Cookie'],
  ],
]

export const knownFailures = new Map(byReason.flatMap(([reason, ids]) => ids.map((id) => [id, reason])))
