/// <reference lib="dom" />

import type { formatBytes, formatCount, formatDuration } from '../../../support/format.ts'
import type { Answerer } from '../history.ts'

/** What every part of the page uses. */
export type Kit = ReturnType<typeof makeKit>

export function makeKit(bytes: typeof formatBytes, duration: typeof formatDuration, count: typeof formatCount) {
  const base = `${location.origin}${location.pathname.replace(/\/+$/, '')}/api/`
  let noticeTimer: number | undefined

  const find = <Found extends Element = HTMLElement>(selector: string): Found =>
    document.querySelector(selector) as Found
  const styled = (className: string, element: HTMLElement): HTMLElement => Object.assign(element, { className })

  /** Text is only ever added as text. */
  function make(tag: string, ...children: (Node | string)[]): HTMLElement {
    const element = document.createElement(tag)
    element.append(...children)
    return element
  }

  /** A message that may have been written for a programmer, as a sentence for an operator. */
  const inWords = (message: string): string =>
    message
      .replace(/^.*? takes (.*?); got (.*)$/s, '$2 is not $1')
      .replace(/^[a-z]/, (first) => first.toUpperCase())
      .replace(/[^.)]$/, '$&.')

  /** The page shows URLs such as `example.com/about`. */
  const withScheme = (text: string): string =>
    text.trim().replace(/^(?=(localhost|[\w-]+([.:][\w-]+)+)\/)/gm, 'http://')

  /** A POST if there is a body. Rejects with the server's words. */
  async function call(name: string, body?: object, signal?: AbortSignal): Promise<Response> {
    const token = sessionStorage.getItem('pagekeep-token')
    const response = await fetch(base + name, {
      method: body ? 'POST' : 'GET',
      headers: { 'Content-Type': 'application/json', ...(token && { Authorization: `Bearer ${token}` }) },
      body: body && JSON.stringify(body),
      signal,
    }).catch(() => Promise.reject(new Error('The server cannot be reached. It may be stopped or restarting.')))
    if (response.status === 401) dispatchEvent(new Event('signedout'))
    const isOurs = response.headers.get('content-type')?.includes('json')
    if (response.ok && isOurs) return response
    const { error } = await response.json().catch(() => ({}))
    if (typeof error !== 'string')
      throw new Error(`Something other than the cache answered, with status ${response.status}. Reload the page.`)
    throw new Error(response.status === 503 ? `The store is not answering (${error}).` : inWords(error))
  }

  function say(message: string, hasFailed = false): void {
    const notice = find('#notice')
    notice.textContent = message
    notice.classList.toggle('failed', hasFailed)
    clearTimeout(noticeTimer)
    noticeTimer = window.setTimeout(() => notice.replaceChildren(), hasFailed ? 20_000 : 8000)
  }

  /** Shows what the work throws. */
  async function attempt(work: () => Promise<unknown>): Promise<void> {
    await work().catch((error: Error) => say(error.message, true))
  }

  return {
    bytes,
    duration,
    count,
    find,
    make,
    styled,
    say,
    attempt,
    call,
    inWords,
    time: (time: number): string => new Date(time).toLocaleTimeString(),
    nameOf: ({ pid, hostname }: Answerer): string => `process ${pid} on ${hostname}`,
    withScheme,
    /** The URLs in a field, one a line. Spaces and commas part them too, but for a comma inside a query. */
    urlsIn(text: string): string {
      const uncommented = text.replace(/(^|\s)#.*/g, '$1')
      const lines = uncommented.replace(/(?:[,;]? +|[,;](?<!\?\S*))(?=\/|https?:\/\/)|[,;] *$/gm, '\n')
      // The server would take such a comma for the end of a spreadsheet's cell.
      return withScheme(lines).replace(/^[^\s"]*\?\S*[,;](\/|https?:)\S*$/gm, '"$&"')
    },
    /** Replaces a list's items. While someone is in it, by keyboard or to copy from it, it is dimmed instead. */
    fill(selector: string, items: HTMLElement[], isForced = false): void {
      const list = find(selector)
      const selection = getSelection()
      const isSelected = selection?.isCollapsed === false && list.contains(selection.anchorNode)
      const isHeld = !isForced && (isSelected || list.matches(':has(:focus)'))
      list.classList.toggle('outdated', isHeld && list.textContent !== items.map((item) => item.textContent).join(''))
      if (!isHeld) list.replaceChildren(...items)
    },
    date: (time: string): string =>
      new Date(time).toLocaleString(undefined, { dateStyle: 'medium', timeStyle: 'short' }),
    short: (text: string): HTMLElement => styled('short', make('td', text)),
    /** Our own prose, which has code between backticks. */
    withCode: (text: string): (Node | string)[] =>
      text.split('`').map((part, at) => (at % 2 ? make('code', part) : part)),
    diff(lines: string[]): HTMLElement {
      const kindOf = (line: string): string => (line.startsWith('-') ? 'old' : line.startsWith('+') ? 'new' : '')
      const drawn = lines.map((line) => styled(kindOf(line), make('div', line)))
      return make('pre', ...drawn, make('small', '- stored page, + new render'))
    },
    /** Opens the explanation of a URL. */
    link(url: string, shown = url): HTMLElement {
      const link = make('a', shown.length > 120 ? `${shown.slice(0, 119)}…` : shown)
      link.setAttribute('href', '#explain')
      link.addEventListener('click', (event) => {
        event.preventDefault()
        dispatchEvent(new CustomEvent('explain', { detail: { url, shown } }))
      })
      return link
    },
    read: async <Answer>(name: string, body?: object): Promise<Answer> =>
      (await call(name, body, body ? undefined : AbortSignal.timeout(60_000))).json(),
    onSubmit(selector: string, work: () => Promise<unknown>): void {
      find(selector).addEventListener('submit', (event) => {
        event.preventDefault()
        attempt(work)
      })
    },
  }
}
