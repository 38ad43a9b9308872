import { mediaType } from '../../http/headers.ts'

const JSON_TYPE = /^application\/(graphql(-response)?\+)?json$/
const FIELDS = ['data', 'errors', 'extensions']
/** How an answer or a batch of them begins. */
const START = /^\s*(\[\s*)?\{\s*"(data|errors|extensions)"/

export function mayBeGraphql(status: number, contentType: Parameters<typeof mediaType>[0]): boolean {
  return status === 200 && JSON_TYPE.test(mediaType(contentType) ?? '')
}

function isFailure(answer: unknown): boolean {
  const fields: Record<string, unknown> = Object(answer)
  const { errors } = fields
  return (
    Array.isArray(errors) &&
    errors.some((error) => typeof error?.message === 'string') &&
    Object.keys(fields).every((name) => FIELDS.includes(name))
  )
}

/** Whether this is a GraphQL answer with errors. JSON is parsed only if it begins like one, and has that word. */
export function hasGraphqlErrors(body: Buffer): boolean {
  if (!START.test(body.toString('latin1', 0, 64)) || !body.includes('"errors"')) return false
  try {
    return [JSON.parse(body.toString())].flat().some(isFailure)
  } catch {
    return false
  }
}
