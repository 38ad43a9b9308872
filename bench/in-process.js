/* Drives a wrapped listener with Node's own request and response objects but no socket, to measure the cache alone. */
import { IncomingMessage, ServerResponse } from 'node:http'
import { Socket } from 'node:net'

const socket = new Socket()

/** Gives the response's Cache-Status. The listener must answer synchronously. */
export function request(listener, url) {
  const req = Object.assign(new IncomingMessage(socket), {
    method: 'GET',
    url,
    httpVersionMajor: 1,
    httpVersionMinor: 1,
  })
  req.headers = { host: 'bench.test' }
  const res = new ServerResponse(req)
  listener(req, res)
  res.emit('close')
  return /Cache-Status: (.*)/.exec(res._header)?.[1]
}
