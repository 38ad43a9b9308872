/// <reference lib="dom" />

import type { JobLine } from '../../operations/operations.ts'

/** What every part of the page uses. */
export interface Kit {
  find<Found extends Element = HTMLElement>(selector: string): Found
  /** Text is only ever added as text. */
  make(tag: string, ...children: (Node | string)[]): HTMLElement
  styled(className: string, element: HTMLElement): HTMLElement
  /** Our own prose, which has code between backticks. */
  withCode(text: string): (Node | string)[]
  diff(lines: string[]): HTMLElement
  /** Opens the explanation of a URL. */
  link(url: string, shown?: string): HTMLElement
  /** A POST if there is a body. Rejects with the server's words. */
  call(name: string, body?: object, signal?: AbortSignal): Promise<Response>
  read<Answer>(name: string, body?: object): Promise<Answer>
  /** Follows long work. */
  lines<Progress, Result>(name: string, body: object, signal?: AbortSignal): AsyncGenerator<JobLine<Progress, Result>>
  say(message: string, hasFailed?: boolean): void
  /** Shows what the work throws. */
  attempt(work: () => Promise<unknown>): Promise<void>
  onSubmit(selector: string, work: () => Promise<unknown>): void
  count(value: number, noun?: string): string
  bytes(value: number): string
  duration(milliseconds: number): string
}

export function makeKit(bytes: Kit['bytes'], duration: Kit['duration']): Kit {
  const base = `${location.origin}${location.pathname.replace(/\/+$/, '')}/api/`
  let noticeTimer: number | undefined

  const kit: Kit = {
    bytes,
    duration,
    find: <Found extends Element>(selector: string) => document.querySelector(selector) as Found,
    make(tag, ...children) {
      const element = document.createElement(tag)
      element.append(...children)
      return element
    },
    styled: (className, element) => Object.assign(element, { className }),
    withCode: (text) => text.split('`').map((part, at) => (at % 2 ? kit.make('code', part) : part)),
    diff(lines) {
      const kindOf = (line: string): string => (line.startsWith('-') ? 'old' : line.startsWith('+') ? 'new' : '')
      const drawn = lines.map((line) => kit.styled(kindOf(line), kit.make('div', line)))
      return kit.make('pre', ...drawn, kit.make('small', '- stored page, + new render'))
    },
    link(url, shown = url) {
      const link = kit.make('a', shown.length > 120 ? `${shown.slice(0, 119)}…` : shown)
      link.setAttribute('href', '#explain')
      link.addEventListener('click', (event) => {
        event.preventDefault()
        dispatchEvent(new CustomEvent('explain', { detail: { url, shown } }))
      })
      return link
    },
    async call(name, body, signal) {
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
    },
    read: async (name, body) => (await kit.call(name, body)).json(),
    async *lines(name, body, signal) {
      const reader = (await kit.call(name, body, signal)).body?.pipeThrough(new TextDecoderStream()).getReader()
      let rest = ''
      for (let piece = await reader?.read(); piece?.value !== undefined; piece = await reader?.read()) {
        const lines = (rest + piece.value).split('\n')
        rest = lines.pop() ?? ''
        for (const line of lines) yield JSON.parse(line)
      }
    },
    say(message, hasFailed = false) {
      const notice = kit.find('#notice')
      notice.textContent = message
      notice.classList.toggle('failed', hasFailed)
      clearTimeout(noticeTimer)
      noticeTimer = window.setTimeout(() => notice.replaceChildren(), hasFailed ? 20_000 : 8000)
    },
    attempt: (work) =>
      work().then(
        () => {},
        (error: Error) => kit.say(error.message, true),
      ),
    onSubmit(selector, work) {
      kit.find(selector).addEventListener('submit', (event) => {
        event.preventDefault()
        kit.attempt(work)
      })
    },
    count: (value, noun) => value.toLocaleString('en') + (noun ? ` ${noun}${value === 1 ? '' : 's'}` : ''),
  }
  return kit
}
