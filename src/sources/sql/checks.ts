import { type Checkable, checkLedger } from '../../invalidation/check.ts'
import { SCHEMA } from '../../invalidation/sql-tags.ts'
import { ANY_ORIGIN, FRAGMENT } from '../../model/key.ts'
import type { Stamp } from '../../model/ledger.ts'
import type { Page } from '../../model/page.ts'
import { attempt, ignore, outsideRequest, when } from '../../support/awaitable.ts'
import { warnOfBarePrisma } from './prisma.ts'
import type { Tracker } from './tracker.ts'
import type { Watcher } from './watcher.ts'

/** Pages stored with no query seen, after which the app is taken to use another copy of the driver. */
const PATIENCE = 20
const CHECK_INTERVAL = 1000

/** Stands in the ledger's check for a page that depends on the schema alone. */
function schemaAt(stamp: Stamp): Checkable {
  const identity = { origin: ANY_ORIGIN, method: FRAGMENT, path: '', query: '' }
  return { key: SCHEMA, baseKey: SCHEMA, identity, vary: {}, tags: [SCHEMA], stamp }
}

/** As pages are stored, checks that the driver is the one in use and that no other process has changed the schema. */
export function checkAsPagesAreStored({ core }: Tracker, watcher: Watcher, driver: string): () => void {
  let unseen = 0
  let last: { stamp: Stamp; at: number } | undefined
  const check = ({ stamp }: Page): void => {
    if (!watcher.hasSeenQuery && ++unseen === PATIENCE) {
      core.reporter.warnings.once(
        'PAGEKEEP_SQL_UNSEEN',
        `pagekeep has stored ${PATIENCE} pages and seen no query through ${driver}. If they read the database, the app uses another copy of that driver: see \`npm ls ${driver}\`, and pass trackSql() the one in use.`,
        driver,
      )
    }
    if (watcher.hasSeenQuery) warnOfBarePrisma(core)
    const [before, at] = [last, performance.now()]
    if (before && (at - before.at < CHECK_INTERVAL || before.stamp.revision === stamp.revision)) return
    last = { stamp, at }
    const reload = (): unknown => watcher.databases.map((database) => database.doubt())
    const ask = (): unknown =>
      !before ||
      when(checkLedger(core.store, schemaAt(before.stamp), stamp), (verdict) => verdict === 'valid' || reload())
    if (core.store.fetch) outsideRequest(() => attempt(ask, ignore))
  }
  core.hooks.stored.add(check)
  return () => void core.hooks.stored.delete(check)
}
