import { expect, onTestFinished } from 'vitest'
import { token } from './site.ts'

/** Signs in by keyboard. The test fails if the page throws, breaks its policy or asks another origin for anything. */
export async function signIn(page, origin, path = '/_cache') {
  const problems = []
  page.on('pageerror', (error) => problems.push(error.message))
  page.on('console', (message) => /Content Security|Trusted/.test(message.text()) && problems.push(message.text()))
  page.on('request', (request) => request.url().startsWith(origin) || problems.push(request.url()))
  onTestFinished(() => expect(problems).toEqual([]))
  await page.goto(origin + path)
  await page.locator('#token:focus').waitFor()
  await page.keyboard.type(`${token}\n`)
  await page.locator('#refresh:focus').waitFor()
  const shows = (selector) => expect.poll(() => page.locator(selector).first().textContent())
  return { page, shows }
}
