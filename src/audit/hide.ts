import { decode } from '../http/url.ts'
import type { DriftEvent } from '../model/audit.ts'
import type { Replay } from '../node/loopback.ts'
import { paramsIn } from '../tracking/inputs/values.ts'

/** Stands for a hidden character until the excerpt is put together. Unicode keeps it out of text. */
export const HIDDEN = '\uffff'
/** A longer value is looked for in pieces, since only the text around the excerpt is searched. */
const PIECE = /.{1,200}/gs
/** A shorter value is found only as a whole word. */
const SHORT = 8

/** These are part of the page's own address. */
const PUBLIC = /^(host|x-forwarded-(host|proto))$/

/** One character, as HTML, JSON or a URL may spell it. */
const SPELLING = /&#x([\da-f]{1,4});|\\u([\da-f]{4})|%([\da-f]{2})|&#(\d{1,4});|&(amp|lt|gt|quot|apos);|\\(["\\/])|./gis
const ENTITIES: Record<string, string> = { amp: '&', lt: '<', gt: '>', quot: '"', apos: "'" }

/** In the same length, which `toLowerCase` does not promise. */
const fold = (text: string): string => text.replace(/[A-Z]+/g, (letters) => letters.toLowerCase())

/** What must not be shown of these requests. A single character, as in `DNT: 1`, counts only if it is the input. */
export function valuesOf(
  requests: readonly Pick<Replay, 'headers' | 'connection'>[],
  input: string | undefined,
): string[] {
  const values = requests.flatMap(({ headers, connection }) =>
    Object.entries({ ...headers, ':address': connection.remoteAddress?.replace(/^::ffff:/, '') })
      .filter(([name, value]) => value !== undefined && !PUBLIC.test(name))
      .flatMap(([name, value]) =>
        [String(value), ...String(value).split(/[,;=]/)]
          .map((text) => text.trim())
          .filter((text) => text.length > 1 || name === input),
      ),
  )
  return [...new Set(values.flatMap((text) => fold(text).match(PIECE) ?? []))]
}

function characterOf([whole, html, json, url, decimal, entity, quoted]: RegExpExecArray): string {
  const hex = html ?? json ?? url
  if (hex ?? decimal) return String.fromCharCode(hex ? Number.parseInt(hex, 16) : Number(decimal))
  return ENTITIES[fold(entity ?? '')] ?? quoted ?? whole
}

function* spansOf(text: string, values: readonly string[]): Generator<[start: number, end: number]> {
  for (const value of values) {
    for (let at = text.indexOf(value); at >= 0; at = text.indexOf(value, at + 1)) {
      const end = at + value.length
      if (value.length >= SHORT || !/[a-z\d]/.test(text.charAt(at - 1) + text.charAt(end))) yield [at, end]
    }
  }
}

/** Hides each value, plain or escaped. The text keeps its length, so that a place in it stays where it was. */
export function hide(text: string, values: readonly string[]): string {
  const characters = text.split('')
  for (const [start, end] of spansOf(fold(text), values)) characters.fill(HIDDEN, start, end)
  const spelled = [...text.matchAll(SPELLING)]
  for (const [start, end] of spansOf(fold(spelled.map(characterOf).join('')), values))
    characters.fill(HIDDEN, spelled[start]?.index, spelled[end]?.index)
  return characters.join('')
}

/** An excerpt with the values of its URL's query starred out, as those of headers and cookies have been. */
export function withoutQueryValues({ url, excerpt }: Pick<DriftEvent, 'url' | 'excerpt'>): string {
  const values = paramsIn(url)
    .map((param) => param.slice(param.indexOf('=') + 1))
    .flatMap((value) => [value, decode(value.replaceAll('+', ' '))])
    // The excerpt may end within a long value.
    .flatMap((value) => [value, ...(value.match(/.{8}/gs) ?? [])])
    .filter((value) => value.length > 1)
    .map(fold)
  const lines = excerpt.split('\n').map((line) => line.slice(0, 1) + hide(line.slice(1), values))
  return lines.join('\n').replaceAll(HIDDEN, '*')
}
