import { defineWarnings } from '../../diagnostics/warnings.ts'

export const warnings = defineWarnings({
  PAGEKEEP_SQL_UNSEEN: (driver: string, pages: number) => ({
    subject: driver,
    message: `pagekeep has stored ${pages} pages and seen no query through ${driver}. If they read the database, the app uses another copy of that driver: see \`npm ls ${driver}\`, and pass trackSql() the one in use.`,
  }),
  PAGEKEEP_SQL_NO_TRIGGERS: () =>
    "pagekeep is listening to a database that has none of its triggers, so other programs' writes go unheard. Run the SQL that `pagekeep triggers` prints, or triggerSql(), in a migration.",
  PAGEKEEP_SQL_PRISMA: () =>
    "pagekeep can keep stale pages, because Prisma sends several requests' queries as one. Query through `new PrismaClient(…).$extends(tracking.prisma)`, where `tracking` is what trackSql() returned.",
  PAGEKEEP_SQL_EARLY_STATEMENT: () =>
    'pagekeep cannot tell the database of a statement that was prepared before trackSql(), so it counts as reading or writing every table. Call trackSql() first.',
})
