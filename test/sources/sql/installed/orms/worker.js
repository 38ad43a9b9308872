/* A job that changes the database and exits at once. It serves no pages, and shares only Redis with the site. */
import { responseCache } from '../../../../../dist/index.js'
import { trackSql } from '../../../../../dist/sources/sql/index.js'
import { redisStore } from '../../../../../dist/stores/redis/index.js'
import { ormOn } from './index.js'

const { orm, redis, config } = JSON.parse(process.argv[2])
const cache = responseCache({ store: redisStore(redis) })
const blog = await ormOn(orm, 'pg').open({ config }, (driver) => trackSql(cache, driver))
await blog.transaction((inner) => inner.setTitle(7, 'New'))
process.exit()
