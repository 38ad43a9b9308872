import KeyvRedis, { createClient, createCluster, createSentinel } from '@keyv/redis'
import { Keyv } from 'keyv'
import * as six from 'keyv6-for-tests'

export const keyvVersions = [
  { name: 'Keyv 5', Keyv, KeyvRedis, createClient, createCluster, createSentinel },
  { name: 'Keyv 6', ...six },
]
