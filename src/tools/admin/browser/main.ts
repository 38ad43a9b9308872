import type { Report } from '../../operations/operations.ts'
import type { startActions } from './actions.ts'
import type { startActivity } from './activity.ts'
import type { drawChart } from './chart.ts'
import type { startExplain } from './explain.ts'
import type { makeJobs } from './jobs.ts'
import type { Kit } from './kit.ts'
import type { startLists } from './lists.ts'
import type { watchProcesses } from './processes.ts'

interface Parts {
  startActions: typeof startActions
  startActivity: typeof startActivity
  drawChart: typeof drawChart
  startExplain: typeof startExplain
  makeJobs: typeof makeJobs
  startLists: typeof startLists
  watchProcesses: typeof watchProcesses
}

export function startPage(kit: Kit, parts: Parts): void {
  const POLL_MS = 5000
  const { find, count } = kit
  const token = find<HTMLInputElement>('#token')
  const showActivity = parts.watchProcesses(kit, parts.startActivity(kit, parts.drawChart))
  const jobs = parts.makeJobs(kit, refresh)
  const showLists = parts.startLists(kit, parts.startActions(kit, jobs, refresh))
  const showExplanation = parts.startExplain(kit, jobs)
  let storeDueAt = 0
  let isPolling = false
  let hasTriedToken = false

  function showSignedIn(isIn: boolean): void {
    find('main').hidden = find('#refresh').hidden = !isIn
    find('#sign-in').hidden = isIn
    if (!isIn) token.focus()
  }

  async function showStore(): Promise<void> {
    const { store, pages, bytes, tags } = await kit.read<Report>('report')
    const whose =
      store === 'memory'
        ? 'In memory, so this process alone. Clearing reaches no other'
        : `In ${store}, for all processes that share it`
    find('#store').textContent = `${whose}. As of ${kit.time(Date.now())}.`
    find('#page-count').textContent = count(pages)
    find('#size').textContent = kit.bytes(bytes)
    find('#tag-count').textContent = count(tags)
  }

  /** Reading the store walks all of it, so a large one is read less often. */
  async function showStored(): Promise<void> {
    const startedAt = Date.now()
    await Promise.all([showStore(), showLists(), showExplanation()])
    storeDueAt = startedAt + 20 * (Date.now() - startedAt)
  }

  /** The counts come first, since they can be read while the store is down. What cannot be read is marked as old. */
  async function refresh(withStore = true): Promise<void> {
    let old = 'all'
    let problem = ''
    try {
      await showActivity()
      showSignedIn(true)
      old = 'store'
      if (withStore) await showStored()
      old = ''
    } catch (error) {
      storeDueAt = 0
      const { message } = error as Error
      // Being asked for the token is no failure, unless one has just been given.
      if (!find('#sign-in').hidden) return kit.say(hasTriedToken ? message : '', true)
      problem = find('main').hidden ? message : `${message} The dimmed figures are old.`
    }
    document.body.dataset.old = old
    find('#outage').textContent = problem
  }

  async function poll(): Promise<void> {
    if (isPolling || document.hidden || !find('#sign-in').hidden) return
    isPolling = true
    await refresh(Date.now() >= storeDueAt)
    isPolling = false
  }

  addEventListener('signedout', () => {
    sessionStorage.removeItem('pagekeep-token')
    showSignedIn(false)
  })
  kit.onSubmit('#sign-in', async () => {
    if (!/^[!-~]+$/.test(token.value.trim())) throw new Error('The token is wrong.')
    sessionStorage.setItem('pagekeep-token', token.value.trim())
    token.value = ''
    hasTriedToken = true
    kit.say('')
    await refresh()
    find('#refresh').focus()
  })
  find('#refresh').addEventListener('click', () => refresh())
  document.addEventListener('visibilitychange', poll)
  setInterval(poll, POLL_MS)
  refresh()
}
