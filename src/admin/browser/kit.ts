/// <reference lib="dom" />

/** What every part of the page uses. */
export interface Kit {
  find<Found extends Element = HTMLElement>(selector: string): Found
  /** Text is only ever added as text. */
  make(tag: string, ...children: (Node | string)[]): HTMLElement
  /** A POST if there is a body. Rejects with the server's words. */
  call(name: string, body?: object, signal?: AbortSignal): Promise<Response>
  read<Answer>(name: string, body?: object): Promise<Answer>
  say(message: string, hasFailed?: boolean): void
  /** Shows what the work throws. */
  attempt(work: () => Promise<unknown>): Promise<void>
  onSubmit(selector: string, work: () => Promise<unknown>): void
  count(value: number, noun?: string): string
  bytes(value: number): string
}

export function makeKit(bytes: Kit['bytes']): Kit {
  const base = `${location.origin}${location.pathname.replace(/\/+$/, '')}/api/`
  let noticeTimer: number | undefined

  const kit: Kit = {
    bytes,
    find: <Found extends Element>(selector: string) => document.querySelector(selector) as Found,
    make(tag, ...children) {
      const element = document.createElement(tag)
      element.append(...children)
      return element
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
