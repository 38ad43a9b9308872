import { resolve } from 'node:path'
import { LRUCache } from 'lru-cache'
import { type Reason, reasons } from '../../model/reasons.ts'
import { printable } from '../../support/text.ts'
import type { Core } from '../core.ts'

/** A refusal that no app intends. Its note names the cause, and `describe` is given that name. */
interface Lasting {
  code: string
  /** Renders, one after another, that must be refused for one cause. */
  patience: number
  describe(name: string): string
}

const LASTING: Partial<Record<Reason, Lasting>> = {
  'outdated-template': {
    code: 'PAGEKEEP_OUTDATED_TEMPLATE',
    // An edit can catch a render or two, but no more.
    patience: 3,
    describe: (file) =>
      `pagekeep is not storing the pages that use ${file}, because the file has changed and the template engine still renders its old copy. Restart the app, or clear the engine's cache. In development, turn that cache off.`,
  },
  'own-write': {
    code: 'PAGEKEEP_SQL_OWN_WRITE',
    // A page may write only the first time that it is rendered.
    patience: 10,
    describe: (names) => `pagekeep is not storing pages that write to ${names}. ${reasons['own-write'].join(' ')}`,
  },
}

/** One restart may cure them all, and a deploy that edits many files must leave room for other warnings. */
const MAX_NAMED = 5

/** Warns of a cause that keeps some pages from being stored, whatever the site's other pages do. */
export function warnOfLastingRefusals({ settings, hooks, reporter }: Core): void {
  if (!settings.warnings) return
  const runs = new LRUCache<string, { count: number; lastAt: number }>({ max: 100 })
  const named = new Set<string>()
  hooks.stored.add(({ files }) => {
    if (runs.size > 0) for (const { path } of files) runs.delete(resolve(settings.root, path))
  })
  reporter.on('skip', ({ reason, note, duration }) => {
    const lasting = LASTING[reason]
    if (!lasting || note === undefined || named.size === MAX_NAMED) return
    const name = reason === 'outdated-template' ? resolve(settings.root, note) : note
    const now = performance.now()
    const run = runs.get(name) ?? { count: 0, lastAt: Number.NEGATIVE_INFINITY }
    // All the renders that were under way at one time count as one.
    if (now - duration < run.lastAt) return
    runs.set(name, { count: run.count + 1, lastAt: now })
    if (run.count + 1 < lasting.patience) return
    named.add(name)
    reporter.warn({ code: lasting.code, message: lasting.describe(printable(name)), subject: name })
  })
}
