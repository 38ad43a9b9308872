export { createClient, createCluster, createSentinel, default as KeyvRedis } from '@keyv/redis'
export { Keyv } from 'keyv'
