/// <reference lib="dom" />

import type { formatBytes, formatCount, formatDuration } from '../../operations/format.ts'
import type { JobLine, Watching } from '../../operations/operations.ts'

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

  /** A POST if there is a body. Rejects with the server's words. */
  async function call(name: string, body?: object, signal?: AbortSignal): Promise<Response> {
    const token = sessionStorage.getItem('pagekeep-token')
    const response = await fetch(base + name, {
      method: body ? 'POST' : 'GET',
      headers: { 'Content-Type': 'application/json', ...(token && { Authorization: `Bearer ${token}` }) },
      body: body && JSON.stringify(body),
      signal,
    })
    if (response.status === 401) dispatchEvent(new Event('signedout'))
    if (response.ok) return response
    const { error } = await response.json().catch(() => ({}))
    throw new Error(error ?? `The server answered ${response.status}.`)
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
    read: async <Answer>(name: string, body?: object): Promise<Answer> => (await call(name, body)).json(),
    /** Follows long work to its result, which is undefined if the answer was cut off. */
    async follow<Progress, Result>(
      name: string,
      body: object,
      watching?: Watching<Progress>,
    ): Promise<Result | undefined> {
      const reader = (await call(name, body, watching?.signal)).body?.pipeThrough(new TextDecoderStream()).getReader()
      let rest = ''
      for (let piece = await reader?.read(); piece?.value !== undefined; piece = await reader?.read()) {
        const lines = (rest + piece.value).split('\n')
        rest = lines.pop() ?? ''
        for (const line of lines.map((text): JobLine<Progress, Result> => JSON.parse(text))) {
          if ('error' in line) throw new Error(line.error)
          if ('result' in line) return line.result
          watching?.onProgress(line.progress)
        }
      }
      return undefined
    },
    onSubmit(selector: string, work: () => Promise<unknown>): void {
      find(selector).addEventListener('submit', (event) => {
        event.preventDefault()
        attempt(work)
      })
    },
  }
}
