import { defineConfig } from 'vitest/config'

export default defineConfig({
  test: {
    include: ['test/**/*.test.{ts,js}'],
    // These install packages from the registry, so they have their own command: `npm run test:package`.
    exclude: ['test/package/**', '**/node_modules/**'],
    globalSetup: ['test/support/requirements.ts'],
    // The default leaves a core idle, which on two cores is half the machine.
    maxWorkers: '100%',
    // Leak tests collect garbage by hand.
    execArgv: ['--expose-gc'],
    // The timeouts are there to end a hang, so they leave room for a small, busy machine.
    testTimeout: 60_000,
    hookTimeout: 60_000,
    expect: { poll: { timeout: 15_000, interval: 10 } },
  },
})
