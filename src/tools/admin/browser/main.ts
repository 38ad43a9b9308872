import type { Report } from '../../operations/operations.ts'
import type { startActions } from './actions.ts'
import type { startActivity } from './activity.ts'
import type { drawChart } from './chart.ts'
import type { startExplain } from './explain.ts'
import type { Kit } from './kit.ts'
import type { startLists } from './lists.ts'

export function startPage(
  kit: Kit,
  activity: typeof startActivity,
  chart: typeof drawChart,
  lists: typeof startLists,
  actions: typeof startActions,
  explain: typeof startExplain,
): void {
  const { find, count } = kit
  const token = find<HTMLInputElement>('#token')
  const showActivity = activity(kit, chart)
  const clear = actions(kit, refresh)
  const showLists = lists(kit, clear)
  const showExplanation = explain(kit, refresh)

  function showSignedIn(isIn: boolean): void {
    find('main').hidden = find('#refresh').hidden = !isIn
    find('#sign-in').hidden = isIn
    if (!isIn) token.focus()
  }

  async function showStore(): Promise<void> {
    const { store, pages, bytes, tags } = await kit.read<Report>('report')
    find('#store').textContent =
      store === 'memory'
        ? 'In memory, so this process alone. Clearing reaches no other.'
        : `In ${store}, for all processes that share it.`
    find('#page-count').textContent = count(pages)
    find('#size').textContent = kit.bytes(bytes)
    find('#tag-count').textContent = count(tags)
  }

  /** The counts come first, since they can be read while the store is down. */
  async function refresh(): Promise<void> {
    await showActivity()
    showSignedIn(true)
    await Promise.all([showStore(), showLists(), showExplanation()])
  }

  addEventListener('signedout', () => {
    sessionStorage.removeItem('pagekeep-token')
    showSignedIn(false)
  })
  kit.onSubmit('#sign-in', async () => {
    if (!/^[!-~]+$/.test(token.value.trim())) throw new Error('The token is wrong.')
    sessionStorage.setItem('pagekeep-token', token.value.trim())
    token.value = ''
    kit.say('')
    await refresh()
    find('#refresh').focus()
  })
  find('#refresh').addEventListener('click', () => kit.attempt(refresh))
  setInterval(() => document.hidden || find('main').hidden || kit.attempt(showActivity), 5000)
  // Being asked for the token at first is no failure.
  refresh().catch((error: Error) => find('#sign-in').hidden && kit.say(error.message, true))
}
