import { availableParallelism } from 'node:os'
import { defineConfig } from 'vitest/config'

/**
 * In the quick suite, test files share their worker's modules, because loading four frameworks takes longer than most
 * files' tests. These depend on what the process has done so far, so each gets a new one.
 */
const isolated = [
  // A request with credentials takes a shorter path until the process has seen a public route.
  'test/core/policy/{cookies,credentials,sessions}.test.ts',
  'test/core/dynamic/fragments.test.ts',
  // The first use of a framework patches its prototypes.
  'test/adapters/wrap/wrap.test.ts',
  'test/sources/templates/no-set-up.test.ts',
  // A cache that another test has left open would warn too.
  'test/diagnostics/unreached.test.ts',
  // It mocks a module.
  'test/stores/redis/url.test.ts',
]

export default defineConfig(({ mode }) => {
  const isFull = mode === 'full'
  // The package tests install from the registry, so they have their own command: `npm run test:package`.
  const exclude = ['test/package/**', '**/node_modules/**', ...(isFull ? [] : ['**/*.full.test.ts'])]
  const all = {
    include: ['test/**/*.test.{ts,js}'],
    exclude,
    env: { PAGEKEEP_TEST_SIZE: isFull ? 'full' : 'quick' },
    // Leak tests collect garbage by hand.
    execArgv: ['--expose-gc'],
    // The timeouts are there to end a hang, so they leave room for a small, busy machine.
    testTimeout: 60_000,
    hookTimeout: 60_000,
    expect: { poll: { timeout: 15_000, interval: 10 } },
  }
  const quick = [
    { test: { ...all, name: 'isolated', include: isolated } },
    {
      test: {
        ...all,
        name: 'shared',
        exclude: [...exclude, ...isolated],
        isolate: false,
        setupFiles: ['test/support/one-copy.ts'],
      },
    },
  ]
  return {
    test: {
      globalSetup: ['test/support/requirements.ts', 'test/support/shared-cluster.ts'],
      // Many tests wait for a server or a file's time stamp, and the extra worker uses that time.
      maxWorkers: availableParallelism() + 1,
      // The full suite loads the built package and several copies of each driver. With a process for each file, its result
      // cannot depend on which files a worker ran before.
      projects: isFull ? [{ test: { ...all, name: 'full' } }] : quick,
    },
  }
})
