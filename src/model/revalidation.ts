/** Why a page that had been invalidated was not revalidated. */
export const revalidationFailures = {
  changed: 'A read gave another result.',
  'not-a-write': 'Something other than a tracked write may have invalidated the page.',
  'unknown-reads': 'Another process rendered the page, or this one no longer remembers its reads.',
  fragment: 'The page has a fragment.',
  statement: 'A read may have a side effect, or depend on more than its tables.',
  arguments: 'A read uses the time, a date or an argument that cannot be copied.',
  result: 'A result was streamed, or has a value that cannot be compared.',
  transaction: 'A read was in a transaction that had written, had set something or began before the request.',
  'no-connection': 'No idle connection with the same session state answered in time.',
  'not-worthwhile': 'A read is slow, or usually gives another result.',
}

export type RevalidationFailure = keyof typeof revalidationFailures

export type RevalidationOutcome = 'revalidated' | RevalidationFailure
