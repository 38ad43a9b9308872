/* Runs one contender, and answers any message with the number of renders so far. */
import { createServer } from 'node:http'
import { apps } from './apps.js'
import { html } from './page.js'

let renders = 0
const listener = apps[process.argv[2]](() => {
  renders++
  return html
})
const server = createServer(listener).listen(0, '127.0.0.1', () => process.send(server.address().port))
process.on('message', () => process.send(renders))
process.on('disconnect', () => process.exit())
