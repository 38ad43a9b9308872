import { createRequire } from 'node:module'

/** Loads an ORM or a driver from among those that the tests install. */
export const requireInstalled = createRequire(new URL('../../test/sources/sql/installed/package.json', import.meta.url))
