// @ts-check
const status = /** @type {HTMLElement} */ (document.querySelector('[role=status]'))

/**
 * Shows a message, and brings it into view if it is the result of a Save.
 * @param {Element} place
 * @param {string} text
 */
function say(place, text, isProblem = false) {
  place.textContent = text
  place.classList.toggle('problem', isProblem)
  if (text && place !== status) place.scrollIntoView({ block: 'nearest' })
}

/**
 * Asks for a page as a guest would, and shows what its Cache-Status header says.
 * @param {HTMLTableRowElement} row
 * @returns {Promise<boolean>} whether the page was rendered
 */
async function visit(row) {
  // Another app on this host may have left a cookie, with which the request would bypass the cache.
  const response = await fetch(row.dataset.url ?? '', { credentials: 'omit', cache: 'no-store' })
  const page = new DOMParser().parseFromString(await response.text(), 'text/html')
  const isHit = /; (hit|collapsed)/.test(response.headers.get('Cache-Status') ?? '')
  const [, shows, answer] = row.cells
  if (shows)
    shows.textContent = Array.from(page.querySelectorAll('h1, p'), (each) => each.textContent)
      .filter(Boolean)
      .join(' · ')
  if (answer) answer.textContent = isHit ? 'hit' : 'miss: rendered'
  row.className = isHit ? 'hit' : 'miss'
  return !isHit
}

/**
 * Fills in the table and the sentence above it.
 * @param {string} occasion
 * @returns {Promise<string[]>} the names of the pages that were rendered
 */
async function visitAll(occasion) {
  const rows = /** @type {NodeListOf<HTMLTableRowElement>} */ (document.querySelectorAll('tbody tr'))
  const rendered = []
  for (const row of rows) if (await visit(row)) rendered.push(row.cells[0]?.textContent ?? '')
  const count = rendered.length
  say(status, `${occasion}, ${count} of ${rows.length} pages ${count === 1 ? 'was' : 'were'} rendered.`)
  return rendered
}

/**
 * Saves a row, and gives the result under its form, since on a phone the table is out of view.
 * @param {HTMLFormElement} form
 * @param {Element} result
 */
async function save(form, result) {
  const body = JSON.stringify(Object.fromEntries(new FormData(form)))
  for (const each of document.querySelectorAll('.result')) say(each, each === result ? 'Saving…' : '')
  // A page may have expired since the last visit, and would then seem to have been invalidated by this write.
  await visitAll('Before the write')
  const response = await fetch(form.action, { method: 'PUT', body })
  if (!response.ok) return say(result, `That was not saved. ${await response.text()}`, true)
  const rendered = await visitAll(`After the write to ${form.dataset.row}`)
  say(result, `Saved. Rendered again: ${rendered.join(', ') || 'no page'}.`)
}

let queue = Promise.resolve()

/**
 * Runs one step at a time, so that the table always belongs to the sentence above it.
 * @param {() => Promise<unknown>} step
 * @param {Element} place where a failure is shown
 */
function run(step, place = status) {
  const fail = () => say(place, 'The site did not answer. Check that the example is still running.', true)
  queue = queue.then(step).then(() => {}, fail)
}

for (const form of document.forms) {
  const result = /** @type {Element} */ (form.querySelector('.result'))
  form.addEventListener('submit', (event) => {
    event.preventDefault()
    run(() => save(form, result), result)
  })
}
document.querySelector('#visit')?.addEventListener('click', () => run(() => visitAll('With no write')))
run(() => visitAll('On this first visit'))
