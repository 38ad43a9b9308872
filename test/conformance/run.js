/*
 * Runs the public suite http-cache-tests against the cache, with the suite's own origin handlers mounted below it.
 * The suite keeps its results in module state, so each framework gets a process of its own.
 *
 * The suite lists npm 6 as a dependency and never loads it. package.json overrides it, or it would shadow the real npm.
 */
import { fork } from 'node:child_process'
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { knownFailures } from './known-failures.js'
import { score } from './score.js'

const TARGETS = { required: 120, optimal: 59 }

async function runOn(framework) {
  const child = fork(new URL('site.js', import.meta.url), [framework], { timeout: 300_000 })
  const [results] = await Promise.race([once(child, 'message'), once(child, 'exit').then(() => [])])
  if (!results) throw new Error(`the suite did not finish on ${framework}`)
  return results
}

function shipped(name) {
  return JSON.parse(
    readFileSync(createRequire(import.meta.url).resolve(`http-cache-tests/results/${name}.json`), 'utf8'),
  )
}

function print(name, { required, optimal }) {
  console.log(
    `${name.padEnd(22)} required ${required.passed}/${required.total}   optimal ${optimal.passed}/${optimal.total}`,
  )
}

function problemsIn(scores) {
  const failures = scores.required.failures
  return [
    ...[...failures].filter(([id]) => !knownFailures.has(id)).map(([id, why]) => `${id} fails: ${why}`),
    ...[...knownFailures.keys()]
      .filter((id) => !failures.has(id))
      .map((id) => `${id} is listed as failing, but passes`),
    ...Object.entries(TARGETS)
      .filter(([kind, target]) => scores[kind].passed <= target)
      .map(([kind, target]) => `no more than ${target} ${kind} cases pass`),
  ]
}

for (const name of ['squid', 'varnish']) print(`${name} (as shipped)`, score(shipped(name)))
const frameworks = ['Express', 'Koa']
for (const [at, results] of (await Promise.all(frameworks.map(runOn))).entries()) {
  const scores = score(results)
  print(`pagekeep on ${frameworks[at]}`, scores)
  if (process.argv.includes('--optimal'))
    for (const [id, why] of scores.optimal.failures) console.log(`  ${id}: ${why}`)
  for (const problem of problemsIn(scores)) {
    console.error(`  ${problem}`)
    process.exitCode = 1
  }
}
