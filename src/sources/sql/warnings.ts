import { defineWarnings } from '../../diagnostics/warnings.ts'

export const warnings = defineWarnings({
  PAGEKEEP_SQL_UNSEEN: (driver: string, pages: number) => ({
    subject: driver,
    message: `pagekeep has stored ${pages} pages and seen no render read a table through ${driver}. If they show its data, that was read above the cache, or through another client or copy of the driver: see \`npm ls ${driver}\`, and pass trackSql() the one in use.`,
  }),
  PAGEKEEP_SQL_UNSUPPORTED: (driver: string, missing: string) => ({
    subject: driver,
    message: `pagekeep is not tracking this version or look-alike of ${driver}, which lacks ${missing}. No write through it will invalidate a page. Pass trackSql() a current version of ${driver} itself, or give its pages tags or a lifetime.`,
  }),
  PAGEKEEP_SQL_NO_TRIGGERS: () =>
    "pagekeep is listening to a database that has none of its triggers, so other programs' writes go unheard. Run the SQL that `pagekeep triggers` prints, or triggerSql(), in a migration.",
  PAGEKEEP_SQL_STANDBY: () =>
    "pagekeep can keep stale pages, because the app reads from a standby or read-only server, which may not yet have a write when its pages are rendered again. Give trackSql() the longest that it lags, as in `{ replicaLag: '5s' }`.",
  PAGEKEEP_SQL_PRISMA: () =>
    "pagekeep can keep stale pages, because Prisma sends several requests' queries as one. Query through `new PrismaClient(…).$extends(tracking.prisma)`, where `tracking` is what trackSql() returned.",
  PAGEKEEP_SQL_EARLY_STATEMENT: () =>
    'pagekeep cannot tell the database of a statement that was prepared before trackSql(), so it counts as reading or writing every table. Call trackSql() first.',
})
