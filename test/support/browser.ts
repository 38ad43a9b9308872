import { chromium } from 'playwright-core'
import { afterAll, beforeAll, onTestFinished } from 'vitest'
import { findProgram, lacks } from './requirements.ts'

/*
 *   describe.skipIf(lacksBrowser)('in a browser', () => {
 *     const newVisitor = useBrowser()
 *     test('…', async () => {
 *       const page = await newVisitor()
 *       await page.goto(site.origin)
 */

export const lacksBrowser = lacks('chromium')

/** These keep Chromium from calling anything but the pages that it is sent to. */
const args = [
  '--disable-gpu',
  '--disable-quic',
  '--no-first-run',
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-sync',
  '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost',
]

/** Runs Chromium for the enclosing `describe`. Call the result inside a test for a page with its own cookies. */
export function useBrowser() {
  let browser
  beforeAll(async () => {
    browser = await chromium.launch({ executablePath: findProgram('chromium'), args })
  }, 60_000)
  afterAll(() => browser?.close(), 60_000)
  return async (options) => {
    const context = await browser.newContext(options)
    onTestFinished(() => context.close())
    return context.newPage()
  }
}
