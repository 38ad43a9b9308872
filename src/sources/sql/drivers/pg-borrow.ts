import type { Statement, TextRows } from '../borrow.ts'
import type { ClientClass } from './pg-types.ts'

const AS_TEXT = { getTypeParser: () => String }

/** Makes the statement one query of pg's, so that nothing can come between its parts, and has `send` submit it. */
export function runStatement(
  { Query }: ClientClass,
  { setup = '', sql, params, parsing }: Statement,
  send: (query: object) => void,
): Promise<TextRows> {
  return new Promise((resolve, reject) => {
    const query = new Query({
      ...(params?.length ? { text: sql, values: params } : { text: `${setup}; ${sql}` }),
      ...(parsing ?? { rowMode: 'array', types: AS_TEXT }),
      callback: (error: unknown, results: { rows: TextRows }[]) =>
        error ? reject(error) : resolve([results].flat().at(-1)?.rows ?? []),
    })
    if (params?.length) {
      // Parameters rule out a string of several statements, but all that comes before a Sync is one transaction too.
      const { submit } = query
      query.submit = (protocol) => {
        protocol.parse({ text: setup })
        protocol.bind({})
        protocol.describe({ type: 'P' })
        protocol.execute({})
        return submit.call(query, protocol)
      }
    }
    send(query)
  })
}
