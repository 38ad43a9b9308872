import { type Warning, warnings } from '../diagnostics/warnings.ts'
import type { Checked } from './check.ts'
import { endlessTypes } from './defaults.ts'
import { fileMistakes, nameMistakes, noEffect, pathMistakes, starMistakes, tagMistakes } from './mistakes.ts'
import { nameMatcher } from './patterns.ts'
import type { optionFields } from './schema.ts'

type Given = Checked<typeof optionFields>

/** The default names in the common session and sign-in libraries. */
const SESSION_COOKIES = `connect.sid koa.sess koa:sess koa.sid express:sess session sessionId sessionid sid __session
  appSession auth_session authjs.session-token __Secure-authjs.session-token next-auth.session-token
  __Secure-next-auth.session-token better-auth.session_token __Secure-better-auth.session_token PHPSESSID JSESSIONID
  laravel_session`.split(/\s+/)

const option = (name: string): string => `the option \`${name}\``

/** The options that are valid, but do nothing or do harm. */
export function reviewOptions(given: Given): Warning[] {
  const { cookies = {}, query = {}, inputs, rules } = given
  const named = typeof rules === 'object' ? rules : {}
  return [
    ...sessionMistakes(cookies.ignore ?? []),
    ...strippedChoiceMistakes(cookies),
    ...pathMistakes(option('routes'), Object.keys(given.routes ?? {})),
    ...pathMistakes(option('exclude'), given.exclude),
    ...tagMistakes(option('tags'), given.tags),
    ...nameMistakes(option('query'), query.ignore ?? query.only),
    ...nameMistakes(option('cookies'), Object.values(cookies).flat()),
    ...nameMistakes(option('inputs'), typeof inputs === 'object' ? inputs.ignore : undefined),
    ...starMistakes(option('credentialHeaders'), given.credentialHeaders),
    ...starMistakes(option('methods'), given.methods),
    ...starMistakes(option('rules'), Object.keys(named)),
    ...Object.values(named).flatMap((rule) => ('urls' in rule ? pathMistakes(option('rules'), rule.urls) : [])),
    ...fileMistakes(option('dependsOn'), given.dependsOn),
    ...listMistakes(given),
    ...cdnMistakes(given),
  ]
}

function sessionMistakes(ignored: readonly string[]): Warning[] {
  const name = SESSION_COOKIES.find(nameMatcher(ignored))
  return name ? [warnings.PAGEKEEP_SESSION_COOKIE(name)] : []
}

function strippedChoiceMistakes({ vary = [], stripSetCookie }: NonNullable<Given['cookies']>): Warning[] {
  const name = stripSetCookie === true ? vary[0] : vary.find(nameMatcher(stripSetCookie || []))
  return name ? [warnings.PAGEKEEP_STRIPPED_COOKIE(name)] : []
}

function listMistakes(given: Given): Warning[] {
  const { statuses, contentTypes } = given
  const empty = (['statuses', 'contentTypes', 'methods'] as const).filter((name) => given[name]?.length === 0)
  const never = (name: string, list: readonly unknown[] | 'any' | undefined, values: readonly unknown[]): Warning[] =>
    values
      .filter((value) => Array.isArray(list) && list.includes(value))
      .map((value) => noEffect(option(name), value, 'Such a response is never stored. Take it out of the list.'))
  return [
    ...empty.map((name) => noEffect(option(name), [], 'An empty list allows none. Leave it out for the default.')),
    ...never('statuses', statuses, [206, 304]),
    ...never('contentTypes', contentTypes, endlessTypes),
  ]
}

function cdnMistakes({ cdn }: Given): Warning[] {
  if (!cdn || cdn.header || (cdn.maxKeys === undefined && cdn.maxLength === undefined)) return []
  return [noEffect(option('cdn'), Object.keys(cdn), 'No tags are sent, and so none limited, until `header` is set.')]
}
