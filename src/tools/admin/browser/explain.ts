import type { AuditProgress, AuditResult } from '../../../model/audit.ts'
import type { Explanation, Fact } from '../../operations/explanation.ts'
import type { Kit } from './kit.ts'

/** Wires the form that explains a URL, and the audits. Returns the function that brings the explanation up to date. */
export function startExplain(kit: Kit, refresh: () => Promise<void>): () => Promise<void> {
  const { find, make, count, styled } = kit
  const field = find<HTMLInputElement>('#explain-url')
  const answer = find('#explanation')
  let asked: string | undefined
  /** A row's URL is put in the field without its values, and stands for the whole one until it is edited. */
  let opened: { url: string; shown: string } | undefined
  let latest = 0

  function drawFact({ label, kind, values }: Fact): HTMLElement[] {
    const drawn =
      kind === 'diff'
        ? [kit.diff(values)]
        : values.flatMap((value) => (kind === 'prose' ? kit.withCode(value) : styled('name', make('span', value))))
    return [make('dt', label), styled(kind, make('dd', ...drawn))]
  }

  async function show(): Promise<void> {
    if (asked === undefined) return
    const turn = ++latest
    const { url, state, groups, notes } = await kit
      .read<Explanation>(`explain?${new URLSearchParams({ url: asked })}`)
      .catch((error) => {
        // The last URL's answer must not pass for this one's.
        if (turn === latest) [asked, answer.hidden] = [undefined, true]
        throw error
      })
    if (turn !== latest) return
    const badge = styled(`state ${state.replace(' ', '-')}`, make('span', state))
    find('#verdict').replaceChildren(make('bdi', url), ' is ', badge)
    find('#facts').replaceChildren(...groups.map((facts) => make('dl', ...facts.flatMap(drawFact))))
    find('#notes').textContent = notes.join(' ')
    find('#compare').hidden = state !== 'cached' || asked.includes('…')
    answer.hidden = false
  }

  async function audit(urls: string[]): Promise<void> {
    kit.say('Rendering again…')
    const result = await kit.follow<AuditProgress, AuditResult>('audit', { urls })
    if (!result) throw new Error('The audit was cut off.')
    const { audited, drifts, skipped } = result
    const outcome = drifts.length > 0 ? count(drifts.length, 'difference') : 'no differences'
    const messages = [...new Set(skipped.map(({ message }) => message))].slice(0, 3).join(' ')
    const unchecked = skipped.length > 0 ? ` Skipped ${count(skipped.length, 'URL')}: ${messages}` : ''
    kit.say((audited > 0 ? `Audited ${count(audited, 'page')}: ${outcome}.` : 'Nothing was audited.') + unchecked)
    return refresh()
  }

  kit.onSubmit('#explain-form', () => {
    asked = field.value === opened?.shown ? opened.url : field.value
    return show()
  })
  addEventListener('explain', (event) => {
    opened = (event as CustomEvent<{ url: string; shown: string }>).detail
    field.value = opened.shown
    asked = opened.url
    kit.attempt(async () => {
      await show()
      find('#verdict').focus({ preventScroll: true })
      find('#explain').scrollIntoView()
    })
  })
  find('#compare').addEventListener('click', () => kit.attempt(() => audit([asked ?? ''])))
  kit.onSubmit('#audit-form', () => audit(find<HTMLInputElement>('#audit-urls').value.trim().split(/\s+/)))
  return show
}
