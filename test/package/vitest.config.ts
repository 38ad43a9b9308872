import { defineConfig } from 'vitest/config'

export default defineConfig({
  test: {
    include: ['test/package/*.test.ts'],
    globalSetup: ['test/package/pack.ts'],
    // An install from git fetches the development dependencies and builds, perhaps with an empty npm cache.
    testTimeout: 120_000,
    hookTimeout: 600_000,
  },
})
