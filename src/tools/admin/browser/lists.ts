import type { ClearRequest, List, PageRow, ShownPage, ShownTag } from '../../operations/operations.ts'
import type { Kit } from './kit.ts'

interface Row {
  name: string
  cells: HTMLElement[]
  clears: ClearRequest
}

/** Returns the function that shows both lists afresh. The server searches and pages them. */
export function startLists(kit: Kit, clear: (request: ClearRequest) => Promise<void>): () => Promise<unknown> {
  const { find, make, count, short } = kit
  const SIZE = 25

  function start<Item>(list: string, rowOf: (item: Item) => Row): () => Promise<void> {
    const search = find<HTMLInputElement>(`#${list} input`)
    const status = find(`#${list} [role=status]`)
    let offset = 0
    let latest = 0
    let typing: number | undefined

    const draw = ({ name, cells, clears }: Row): HTMLElement => {
      const button = make('button', 'Clear')
      button.ariaLabel = `Clear ${name}`
      // By the second click of a double click, the next row has moved here.
      button.addEventListener('mousedown', (event) => event.detail > 1 && event.preventDefault())
      button.addEventListener('click', (event) => {
        if (event.detail > 1) return
        // The row is about to go, and the keyboard's place with it.
        status.focus({ preventScroll: true })
        kit.attempt(() => clear(clears))
      })
      return make('tr', ...cells, make('td', button))
    }

    async function show(isMoved = false): Promise<void> {
      const turn = ++latest
      const query = new URLSearchParams({ search: search.value, offset: String(offset), limit: String(SIZE) })
      const { total, items } = await kit.read<List<Item>>(`${list}?${query}`)
      if (turn !== latest) return
      if (items.length === 0 && offset > 0) return move(Math.max(0, Math.ceil(total / SIZE) - 1) * SIZE)
      kit.fill(`#${list} tbody`, items.map(rowOf).map(draw), isMoved)
      status.textContent =
        total > 0
          ? `${count(offset + 1)}–${count(offset + items.length)} of ${count(total)}`
          : `No ${list}${search.value && ' match'}.`
      find(`#${list} [name=previous]`).ariaDisabled = String(offset === 0)
      find(`#${list} [name=next]`).ariaDisabled = String(offset + SIZE >= total)
    }

    function move(to: number): Promise<void> {
      offset = Math.max(0, to)
      return kit.attempt(() => show(true))
    }

    for (const [name, step] of Object.entries({ previous: -SIZE, next: SIZE })) {
      const button = find(`#${list} [name=${name}]`)
      button.addEventListener('click', () => button.ariaDisabled === 'true' || move(offset + step))
    }
    search.addEventListener('input', () => {
      clearTimeout(typing)
      typing = window.setTimeout(() => move(0), 200)
    })
    return show
  }

  const pages = start<PageRow & { shown: ShownPage }>('pages', (page) => {
    const { url, variant, madeFrom } = page.shown
    const inputs = page.inputs.length > 0 && `inputs: ${page.inputs.join(', ')}`
    const notes = [
      page.host ?? 'any host',
      page.status !== 200 && `status ${page.status}`,
      page.stale && 'stale',
      ...variant,
      inputs,
    ]
    return {
      name: url,
      cells: [
        make('td', kit.link(page.url, url), make('small', notes.filter(Boolean).join(' · '))),
        short(kit.bytes(page.bytes)),
        short(kit.date(page.expiresAt)),
        make('td', madeFrom.join(' · ')),
      ],
      clears: { urls: [page.url] },
    }
  })
  const tags = start<ShownTag>('tags', ({ tag, pages, shown, store }) => ({
    name: shown ?? `tag ${tag}`,
    cells: [make('td', shown ?? tag, shown && store ? make('small', store) : ''), short(count(pages, 'page'))],
    clears: { tags: [tag] },
  }))
  return () => Promise.all([pages(), tags()])
}
