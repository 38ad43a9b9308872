import { createRequire } from 'node:module'

/** Loads an ORM or a driver from among those that the tests install. */
export const requireInstalled = createRequire(new URL('../../test/sources/sql/installed/package.json', import.meta.url))

/** The same for MongoDB, whose packages have their versions in their names. */
export const requireForMongodb = createRequire(
  new URL('../../test/sources/mongodb/installed/package.json', import.meta.url),
)
