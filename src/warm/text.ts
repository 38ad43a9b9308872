import { isUtf8 } from 'node:buffer'

/** UTF-16 is known by its byte order mark, or by the zero bytes between its ASCII characters. */
function utf16Of([first, second]: Uint8Array): string | undefined {
  if ((first === 0xff && second === 0xfe) || (first && second === 0)) return 'utf-16le'
  return (first === 0xfe && second === 0xff) || (first === 0 && second) ? 'utf-16be' : undefined
}

/** Decodes a file by what it says of itself. A code page that it does not name is not guessed. */
export function decodeText(bytes: Uint8Array, what: string): string {
  const buffer = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length)
  if (buffer.toString('latin1', 0, 4) === 'PK\x03\x04') {
    throw new Error(`pagekeep: ${what} is a workbook or a ZIP archive. Save it as CSV or text`)
  }
  const declared = /^\s*<\?xml[^>]*encoding=["'](?!utf)([\w-]+)/i.exec(buffer.toString('latin1', 0, 200))?.[1]
  const encoding = utf16Of(bytes) ?? declared
  if (encoding || isUtf8(buffer)) return new TextDecoder(encoding).decode(buffer)
  const lines = buffer.toString('latin1').split(/\r\n?|\n/)
  const line = lines.findIndex((each) => !isUtf8(Buffer.from(each, 'latin1'))) + 1
  throw new Error(`pagekeep: line ${line} of ${what} is not UTF-8. Save it as UTF-8`)
}
