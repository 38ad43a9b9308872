import { brotliCompressSync, constants } from 'node:zlib'

const WORDS =
  'page cache render store ledger tag file header request visitor origin stale fresh route view body key'.split(' ')

/** 30 KB of markup that is the same on every run, and compresses about as well as prose. */
function makePage() {
  let seed = 1
  const next = (limit) => {
    seed = (seed * 48271) % 2147483647
    return seed % limit
  }
  let text = '<!doctype html><title>Bench</title>'
  while (text.length < 30 * 1024) {
    text += `<p id="p${next(1e6)}">${Array.from({ length: 20 }, () => WORDS[next(WORDS.length)] + next(30)).join(' ')}</p>\n`
  }
  return text.slice(0, 30 * 1024)
}

export const html = makePage()
export const plain = Buffer.from(html)
export const brotli = brotliCompressSync(plain, { params: { [constants.BROTLI_PARAM_QUALITY]: 6 } })
export const ACCEPT_ENCODING = 'gzip, deflate, br'
