import { POSTS } from './databases.js'
import { renderer } from './rendering.js'

const READS_A_PAGE = 10

/**
 * Renders pages that call `read(id)` whenever the parent process asks, and answers with the time that each read took. A
 * tracked page must have a tag with `recordTag` in it for each read, and an untracked one none.
 */
export function timePagesOnRequest(cache, read, { isTracked, recordTag }) {
  const render = renderer(cache)
  let [count, tags] = [0, []]
  cache.on('store', (event) => {
    tags = event.tags
  })

  async function timePage() {
    const start = performance.now()
    for (let turn = 0; turn < READS_A_PAGE; turn++) {
      const result = read(1 + (count++ % POSTS))
      if (result instanceof Promise) await result
    }
    return performance.now() - start
  }

  process.on('message', async (pages) => {
    let time = 0
    for (let page = 0; page < pages; page++) time += await render(timePage)
    if (tags.filter((tag) => tag.includes(recordTag)).length !== (isTracked ? READS_A_PAGE : 0))
      throw new Error(`a page had the tags ${tags}`)
    process.send((1000 * time) / pages / READS_A_PAGE)
  })
  process.on('disconnect', () => process.exit())
  process.send('ready')
}
