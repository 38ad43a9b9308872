import { ignore } from '../support/awaitable.ts'
import type { Cluster, Master } from './clients.ts'

const REFRESH_INTERVAL = 1000
const refreshedAt = new WeakMap<Cluster, number>()

/**
 * node-redis learns of a failover from a redirect, which a dead master never sends, so it could wait for that master
 * for ever. This has it ask a live one for the slots, as it would after a redirect. It has no public call for that.
 */
export function refreshTopology(cluster: Cluster, isSilent: (master: Master) => boolean): void {
  const now = performance.now()
  if (now - (refreshedAt.get(cluster) ?? Number.NEGATIVE_INFINITY) < REFRESH_INTERVAL) return
  refreshedAt.set(cluster, now)
  const live = cluster.masters.find((master) => master.client?.isReady && !isSilent(master))
  if (live?.client) cluster._slots?.rediscover?.(live.client).catch(ignore)
}
