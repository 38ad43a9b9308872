import type { Explanation, Fact } from '../../operations/explanation.ts'
import type { Answerer } from '../history.ts'
import type { Jobs } from './jobs.ts'
import type { Kit } from './kit.ts'

/** A row's URL is shown without its values, and stands for the whole one until it is edited. */
interface Asked {
  url: string
  shown: string
}

/** Wires the form that explains a URL. Returns the function that brings the explanation up to date. */
export function startExplain(kit: Kit, jobs: Jobs): () => Promise<void> {
  const { find, make, styled } = kit
  const field = find<HTMLInputElement>('#explain-url')
  const answer = find('#explanation')
  let asked: Asked | undefined
  let drawn: (Explanation & Answerer) | undefined
  let latest = 0

  function drawFact({ label, kind, values }: Fact): HTMLElement[] {
    const parts =
      kind === 'diff'
        ? [kit.diff(values)]
        : values.flatMap((value) => (kind === 'prose' ? kit.withCode(value) : styled('name', make('span', value))))
    return [make('dt', label), styled(kind, make('dd', ...parts))]
  }

  async function show(): Promise<void> {
    if (!asked) return
    const turn = ++latest
    const found = await kit.read<Explanation & Answerer>(`explain?${new URLSearchParams({ url: asked.url })}`)
    if (turn !== latest) return
    const { url, state, groups, notes, instance } = found
    // A process that never saw the URL must not take away what another one knew.
    const knowsLess = drawn?.state === state && groups.flat().length < drawn.groups.flat().length
    if (knowsLess && drawn?.instance !== instance) return
    const badge = styled(`state ${state.replace(' ', '-')}`, make('span', state))
    if (drawn?.state !== state) find('#verdict').replaceChildren(make('bdi', url), ' is ', badge)
    kit.fill(
      '#facts',
      groups.map((facts) => make('dl', ...facts.flatMap(drawFact))),
      !drawn,
    )
    find('#notes').textContent = notes.join(' ')
    find('#explained-by').textContent =
      `Reasons and history are those of ${kit.nameOf(found)}, as of ${kit.time(Date.now())}.`
    find('#compare').hidden = state !== 'cached' && state !== 'stored'
    find('#request').hidden = state !== 'not cached' || asked.url.includes('…')
    answer.hidden = false
    drawn = found
  }

  /** The last URL's answer must not pass for this one's. */
  function reset(next: Asked): void {
    asked = next
    drawn = undefined
    field.value = next.shown
    answer.hidden = true
    if (find('#checked button').hidden) find('#checked').hidden = true
  }

  /** Each answer is an entry in the browser's history, so Back and Reload keep it. */
  async function ask(next: Asked): Promise<void> {
    reset(next)
    await show().catch((error) => {
      if (asked === next) asked = undefined
      throw error
    })
    if (asked === next && history.state?.url !== next.url) history.pushState(next, '')
  }

  kit.onSubmit('#explain-form', () =>
    ask(field.value === asked?.shown ? asked : { url: kit.withScheme(field.value), shown: field.value }),
  )
  addEventListener('explain', (event) =>
    kit.attempt(async () => {
      await ask((event as CustomEvent<Asked>).detail)
      find('#verdict').focus({ preventScroll: true })
      find('#explain').scrollIntoView()
    }),
  )
  addEventListener('popstate', ({ state }) => state && kit.attempt(() => ask(state)))
  find('#compare').addEventListener('click', () => jobs.audit('#checked', [asked?.url ?? '']))
  find('#request').addEventListener('click', () => jobs.warm('#checked', { urls: [asked?.url] }))
  if (history.state) reset(history.state)
  return show
}
