import { api } from './api/index.js'
import { blog } from './blog/index.js'
import { mongoose } from './mongoose/index.js'

/**
 * The apps, by name. Each has:
 * - `startDatabase()`, which gives a server with `pid()`, `createDatabase()` and `stop()`
 * - `seed(database, content)`, which fills that database from content.js
 * - `track(load, cache, options)`, which tracks its driver with an entry point of the build under test
 * - `loadApp()`, which gives a module whose `createApp(database, cache)` mounts `cache` and is otherwise unaware of it
 * - `reads` and `writes`, which turn each step of traffic.js into a path or a request
 * - `source`, the name of that entry point, if it is not `sql`
 */
export const apps = { blog, api, mongoose }
