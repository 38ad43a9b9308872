const COUNTER = /^(num|total)?(page)?(view|hit|visit|click|impression|download|play)(s|s?count(er)?)$/
const ACTIVITY = '(seen|viewed|visit(ed)?|access(ed)?|activ(e|ity)|login|signin|used|updated|modified|touched)'
const TIME_STAMP = new RegExp(`^(last${ACTIVITY}(at|on|time|date)?|${ACTIVITY}at)$`)

/**
 * Whether a name such as `posts.views` looks like a counter of visits or a time stamp of activity, and so may be offered
 * for `ignore`. Others, such as `deleted_at` and `stock_count`, can decide what a page shows or who may see it.
 */
export function looksIgnorable(name: string): boolean {
  if (!name.includes('.')) return false
  const field = name
    .slice(name.lastIndexOf('.') + 1)
    .replaceAll('_', '')
    .toLowerCase()
  return COUNTER.test(field) || TIME_STAMP.test(field)
}
