/** 1.5% of requests. */
const writeEvery = 1 / 0.015
const revalidate = { revalidate: true }

/** `size` is the number of requests that are measured, `tracking` holds the options of `trackSql`, and `options` the cache's. */
export const scenarios = {
  default: { size: 6000, writeEvery },
  revalidate: { size: 6000, writeEvery, tracking: revalidate },
  redis: { size: 6000, writeEvery, tracking: revalidate, processes: 2, onRedis: true },
  miss: { size: 2000, everyUrlNew: true, requestsPerSecond: 300 },
  shadow: { size: 3000, writeEvery, options: { shadow: true } },
  drafts: { size: 600, writeEvery, tracking: revalidate, draftEvery: 30, renderMs: 40 },
}
