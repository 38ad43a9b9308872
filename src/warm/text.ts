import { isUtf8 } from 'node:buffer'

/** UTF-16 is known by its byte order mark, or by the zero bytes between its ASCII characters. */
function utf16Of([first, second]: Uint8Array): string | undefined {
  if ((first === 0xff && second === 0xfe) || (first && second === 0)) return 'utf-16le'
  return (first === 0xfe && second === 0xff) || (first === 0 && second) ? 'utf-16be' : undefined
}

/** Told of what was skipped or assumed in reading a file. */
export type Note = (text: string) => void

/** Without this, some releases of Node decode Windows-1252 as Latin-1. */
const STREAM = { stream: true }

/** Decodes a file by what it says of itself. Otherwise a line that is not UTF-8 is taken as Excel saves it. */
export function decodeText(bytes: Uint8Array, what: string, note: Note): string {
  const buffer = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length)
  if (buffer.toString('latin1', 0, 4) === 'PK\x03\x04') {
    throw new Error(`pagekeep: ${what} is a workbook or a ZIP archive. Save it as CSV or text`)
  }
  const declared = /^\s*<\?xml[^>]*encoding=["'](?!utf)([\w-]+)/i.exec(buffer.toString('latin1', 0, 200))?.[1]
  const encoding = utf16Of(bytes) ?? declared
  if (encoding || isUtf8(buffer)) return new TextDecoder(encoding).decode(buffer, STREAM)
  const lines = buffer
    .toString('latin1')
    .split(/\r\n?|\n/)
    .map((line) => Buffer.from(line, 'latin1'))
  note(
    `Line ${lines.findIndex((line) => !isUtf8(line)) + 1} of ${what} is not UTF-8, so such lines were read as Windows-1252.`,
  )
  const windows = new TextDecoder('windows-1252')
  return lines.map((line) => (isUtf8(line) ? line.toString() : windows.decode(line, STREAM))).join('\n')
}
