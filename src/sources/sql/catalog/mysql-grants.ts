import { groupBy } from './schema.ts'

interface Grant {
  isRevoked: boolean
  privileges: string[]
  /** Undefined stands for all. A database's name is a pattern unless a table is named too. */
  database: string | undefined
  table: string | undefined
}

const NAME = '\\*|`(?:[^`]|``)+`|"(?:[^"]|"")+"|[\\w$]+'
const GRANT = new RegExp(`^(GRANT|REVOKE) (.+?) ON (${NAME})\\.(${NAME}) (?:TO|FROM) `)

function unquote(name: string): string | undefined {
  const [quote = ''] = /^[`"]/.exec(name) ?? []
  if (name === '*') return undefined
  return quote ? name.slice(1, -1).replaceAll(quote + quote, quote) : name
}

function matches(pattern: string, name: string): boolean {
  const source = pattern.replace(/\\?[\s\S]/g, (part) => {
    if (part === '%' || part === '_') return part === '%' ? '.*' : '.'
    return part.slice(-1).replace(/[^\w]/, '\\$&')
  })
  return new RegExp(`^${source}$`).test(name)
}

/** Whether the user holds a privilege on a whole table, or with no `table`, on a whole database. */
export type Holds = (privilege: string, database: string, table?: string) => boolean

/** Reads the lines of SHOW GRANTS, which unlike `information_schema` include what active roles give. */
export function parseGrants(lines: readonly string[]): Holds {
  const grants = lines.flatMap((line): Grant[] => {
    const [, verb, list, database, table] = GRANT.exec(line) ?? []
    if (!list || !database || !table) return []
    const privileges = list.replace(/ \([^)]*\)/g, ' of columns').split(/, ?/)
    return [{ isRevoked: verb === 'REVOKE', privileges, database: unquote(database), table: unquote(table) }]
  })
  const byTable = groupBy(grants, ({ database, table }) => (table === undefined ? '' : `${database}\0${table}`))
  const wide = byTable.get('') ?? []

  return (privilege, database, table) => {
    const names = ({ privileges }: Grant): boolean =>
      privileges.includes(privilege) || privileges.includes('ALL PRIVILEGES')
    const gives = (grant: Grant): boolean => !grant.isRevoked && names(grant)
    if (table !== undefined && byTable.get(`${database}\0${table}`)?.some(gives)) return true
    const own = wide.filter((grant) => grant.database !== undefined && matches(grant.database, database))
    if (own.some((grant) => grant.isRevoked && names(grant))) return false
    if (wide.some((grant) => grant.database === undefined && gives(grant))) return true
    // Of several patterns that match, the server heeds only one.
    return own.length > 0 && [...groupBy(own, (grant) => `${grant.database}`).values()].every((all) => all.some(gives))
  }
}
