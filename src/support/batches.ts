import { ignore } from './awaitable.ts'

/** Runs `apply` for one batch at a time. Items that arrive meanwhile make up the next batch, and share its outcome. */
export function inBatches<Item>(apply: (items: Item[]) => Promise<void>): (item: Item) => Promise<void> {
  let previous: Promise<void> = Promise.resolve()
  let next: { items: Item[]; done: Promise<void> } | undefined
  return (item) => {
    if (!next) {
      const items: Item[] = []
      const done = previous.then(() => {
        next = undefined
        return apply(items)
      })
      next = { items, done }
      previous = done.catch(ignore)
    }
    next.items.push(item)
    return next.done
  }
}
