// @ts-check
// A page is rendered before the cache decides what to do with it, so the badge is filled in by the browser.

/**
 * @param {string} status a Cache-Status header
 * @returns {[outcome: string, explanation: string]}
 */
function explain(status) {
  if (status.includes('; hit')) return ['hit', 'Served from the cache. No route or template ran.']
  if (status.includes('; stored')) return ['miss', 'Rendered just now and stored. Reload for a hit.']
  return [status.includes('fwd=bypass') ? 'bypass' : 'miss', 'Rendered just now, and not stored.']
}

/**
 * @param {string} id
 * @param {string} text
 */
function show(id, text) {
  document.getElementById(id)?.replaceChildren(text)
}

/** @returns {Promise<string | undefined>} this page's Cache-Status header, which status.js has kept */
async function fetchStatus() {
  const [navigation] = /** @type {PerformanceNavigationTiming[]} */ (performance.getEntriesByType('navigation'))
  const id = navigation?.serverTiming?.find((entry) => entry.name === 'id')?.description
  const response = await fetch(`/cache-status/${id}`)
  return response.ok ? response.text() : undefined
}

const cacheStatus = await fetchStatus()
const renderedAt = document.getElementById('rendered')?.getAttribute('datetime')

if (renderedAt) show('rendered', new Date(renderedAt).toLocaleTimeString())
if (cacheStatus) {
  const [outcome, explanation] = explain(cacheStatus)
  document.querySelector('.badge')?.classList.add(outcome)
  show('outcome', outcome)
  show('explanation', explanation)
  show('status', cacheStatus)
}
