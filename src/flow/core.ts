import type { Settings } from '../options/settings.ts'
import type { Files } from '../page/files.ts'
import type { Reporter } from '../report/reporter.ts'
import type { Store } from '../stores/store.ts'

/** The parts of one cache that every step works with. */
export interface Core {
  settings: Settings
  store: Store
  files: Files
  reporter: Reporter
}
