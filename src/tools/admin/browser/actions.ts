import type { Cleared, ClearRequest } from '../../operations/operations.ts'
import type { Jobs } from './jobs.ts'
import type { Kit } from './kit.ts'

/** Wires the forms that clear, warm and audit. Returns the function that clears. */
export function startActions(
  kit: Kit,
  jobs: Jobs,
  refresh: () => Promise<void>,
): (request: ClearRequest) => Promise<void> {
  const { find, count } = kit
  const field = (selector: string): HTMLInputElement => find<HTMLInputElement>(selector)
  const onClick = (selector: string, action: () => unknown): void => find(selector).addEventListener('click', action)
  const dialog = find<HTMLDialogElement>('#confirm')

  function typedIn(selector: string): string {
    const text = field(selector).value.trim()
    if (!text) throw new Error('That box is empty.')
    return text
  }

  async function clear(request: ClearRequest): Promise<void> {
    const { cleared, notes = [] } = await kit.read<Cleared>('clear', request)
    const done = request.soft ? `Marked ${count(cleared, 'page')} as stale.` : `Cleared ${count(cleared, 'page')}.`
    const message = [cleared > 0 ? done : 'No stored page matched.', ...notes].join(' ')
    kit.say(message)
    find('#cleared').textContent = `${kit.time(Date.now())}: ${message}`
    await refresh()
  }
  const clearAsChosen = (request: ClearRequest): Promise<void> => clear({ ...request, soft: field('#soft').checked })

  kit.onSubmit('#clear-urls', async () => clearAsChosen({ urls: kit.urlsIn(typedIn('#urls')) }))
  kit.onSubmit('#clear-tag', async () => clearAsChosen({ tags: typedIn('#tag').split(' · ') }))
  onClick('#clear-all', () => dialog.showModal())
  onClick('#cancel', () => dialog.close())
  onClick('#confirmed', () => {
    dialog.close()
    kit.attempt(() => clearAsChosen({ all: true }))
  })
  kit.onSubmit('#audit-form', async () => jobs.audit('#audited', kit.urlsIn(typedIn('#audit-urls'))))
  kit.onSubmit('#warm', async () => {
    const [urls, sitemap] = ['#warm-urls', '#sitemap'].map((selector) => kit.urlsIn(field(selector).value) || undefined)
    const popular = field('#popular').checked
    if (!urls && !sitemap && !popular) throw new Error('Give paths or a sitemap, or choose the most visited pages.')
    await jobs.warm('#warmed', { urls, sitemap, popular })
  })
  return clear
}
