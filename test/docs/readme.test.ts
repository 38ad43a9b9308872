import { expect } from 'vitest'
import { sampleSite } from './reference/sample-site.ts'
import { samplesOf, testSamples } from './samples.ts'

const linesOf = (code) =>
  code
    .replace(/ \/\/.*/g, '')
    .split('\n')
    .filter(Boolean)

testSamples('README.md', {
  // Its lines stand in the same order in the app that another test runs on PostgreSQL.
  '// before the first query': (code) => {
    const whole = samplesOf('docs/guides/first-app.md').find((sample) => sample.includes('new pg.Pool'))
    expect(linesOf(whole).filter((line) => linesOf(code).includes(line))).toEqual(linesOf(code))
  },

  'shadow: true': async (code) => {
    const site = await sampleSite(code)
    await site.get('/')
    expect(await site.get('/')).toMatchObject({ text: 'render 2', reason: 'shadow' })
  },
})
