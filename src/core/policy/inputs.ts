import { warnings } from '../../diagnostics/warnings.ts'
import { paramName } from '../../http/url.ts'
import { splitInput } from '../../model/key.ts'
import { limits } from '../../model/page.ts'
import type { Refusal } from '../../model/reasons.ts'
import type { Settings } from '../../options/settings.ts'
import { paramsIn } from '../../tracking/inputs/values.ts'
import type { Core } from '../core.ts'
import { credentialInQuery, isVisitorKnown } from './audience.ts'
import type { Accepted } from './cacheable.ts'

/** The header that an input comes from, if it is one that Vary could name. */
function headerOf(input: string): string | undefined {
  const [kind, name] = splitInput(input)
  return kind === 'header' ? name : kind === 'cookie' || kind.startsWith('accept') ? kind : undefined
}

/** Whether the key ignores this parameter, and a page with these inputs did not ask for it. */
export function isUnreadParam(settings: Settings, inputs: readonly string[], name: string): boolean {
  return settings.isIgnoredParam(name) && !inputs.includes(`query:${name.split('[', 1)[0]}`)
}

/** The inputs that a page varies on, out of those that its render read. */
export function chooseInputs({ settings, reporter }: Core, accepted: Accepted): string[] | Refusal {
  const { request, context, varyFields, basis } = accepted
  const { inputs: read, sessionValue } = context.dependencies
  const isKnown = isVisitorKnown(request.identity, accepted.audience)
  if (sessionValue !== undefined && !isKnown) return { reason: 'session', note: sessionValue }

  const inputs = [...read].filter((input) => {
    if (input.startsWith('session:')) return !isKnown
    if (varyFields.includes(headerOf(input) ?? '')) return false
    if (basis.cause !== 'header') return true
    const header = headerOf(input)
    if (header) reporter.warn(warnings.PAGEKEEP_MISSING_VARY(request.identity.path, input, header))
    return false
  })
  if (inputs.length > limits.inputsPerPage) return { reason: 'too-many-inputs' }
  if (!request.hasIgnoredParams) return inputs
  const params = paramsIn(request.url)
  // The page may echo its URL, and with it a parameter that it never asked for.
  if (params.some((param) => isUnreadParam(settings, inputs, paramName(param)))) return { reason: 'ignored-query' }
  // An ignored parameter was no credential when the request arrived, but the page has read it after all.
  return (!isKnown && credentialInQuery(params.join('&'))) || inputs
}
