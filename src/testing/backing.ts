import type { PageStore } from '../stores/store.ts'

/** The place where a store keeps its data, for the length of one test. */
export interface StoreBacking {
  /**
   * Gives another store on the same data, as another process would have. The test closes it. If the data can be opened
   * only once, return the same store each time, made with `local: false` so that every read reaches the driver.
   */
  open(): PageStore | Promise<PageStore>
  /** Called after the stores have closed, whether the test passed or not. */
  close?(): unknown
}
