import suites from 'http-cache-tests/tests/index.mjs'

export { suites }

const cases = new Map(suites.flatMap((suite) => suite.tests).map((test) => [test.id, test]))

/** A case passes only if those that it depends on do. */
function whyFailed(id, results) {
  const blocker = cases.get(id).depends_on?.find((other) => whyFailed(other, results))
  if (blocker) return `depends on ${blocker}`
  return results[id] === true ? undefined : String(results[id] ?? 'not run')
}

export function score(results) {
  const tally = (kind) => {
    const ids = [...cases.values()]
      .filter((test) => (test.kind ?? 'required') === kind && !test.browser_only)
      .map((test) => test.id)
    const failures = new Map(ids.map((id) => [id, whyFailed(id, results)]).filter(([, why]) => why))
    return { total: ids.length, passed: ids.length - failures.size, failures }
  }
  return { required: tally('required'), optimal: tally('optimal') }
}
