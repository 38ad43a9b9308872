import { defineWarnings } from '../../diagnostics/warnings.ts'

export const warnings = defineWarnings({
  PAGEKEEP_MONGO_SECONDARY: () =>
    "pagekeep can keep stale pages, because the app reads from a secondary, which may not yet have a write when its pages are rendered again. Give trackMongo() the longest that it lags, as in `{ replicaLag: '5s' }`.",
})
