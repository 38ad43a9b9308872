/* Seeded queries and writes for the blog. Each query has one right answer, but for the order of its rows. */

const COLUMNS = {
  users: ['id', 'name', 'bio', 'logins'],
  posts: ['id', 'slug', 'title', 'score', 'user_id', 'editor_id'],
  comments: ['id', 'body', 'score', 'post_id', 'user_id'],
  favorites: ['user_id', 'post_id'],
}
const LINKS = [
  ['posts', 'user_id', 'users', 'id'],
  ['posts', 'editor_id', 'users', 'id'],
  ['comments', 'post_id', 'posts', 'id'],
  ['comments', 'user_id', 'users', 'id'],
  ['favorites', 'post_id', 'posts', 'id'],
  ['favorites', 'user_id', 'users', 'id'],
  ['comments', 'score', 'posts', 'score'],
].flatMap(([table, column, other, to]) => [
  [table, column, other, to],
  [other, to, table, column],
])
const TEXT = { name: 'n', bio: 'b', slug: 's', title: 't', body: 'c' }
const keyOf = (table) => (table === 'favorites' ? ['user_id', 'post_id'] : ['id'])

export function generator(dialect, seed) {
  let state = seed
  const below = (count) => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0
    return Math.floor((state / 2 ** 32) * count)
  }
  const pick = (list) => list[below(list.length)]
  const chance = (percent) => below(100) < percent
  const value = (column) =>
    TEXT[column] ? `'${TEXT[column]}${1 + below(7)}'` : column === 'score' ? below(3) : 1 + below(9)
  const anyColumn = ({ table, alias }) => {
    const column = pick(COLUMNS[table])
    return { column, path: `${alias}.${column}` }
  }
  function condition(source) {
    const { column, path } = anyColumn(source)
    const equality = () => `${path} = ${value(column)}`
    const others = [
      () => `${path} IN (${value(column)}, ${value(column)})`,
      () => `${path} > ${value(column)}`,
      () => `${path} IS NULL`,
      () => `(${equality()} OR ${path} IS NULL)`,
    ]
    return (chance(50) ? equality : pick(others))()
  }
  let aliases = 0
  function linked(from) {
    const [, column, table, to] = pick(LINKS.filter(([name]) => name === from.table))
    const source = { table, alias: `t${++aliases}` }
    return { source, on: `${source.alias}.${to} = ${from.alias}.${column}`, name: `${table} ${source.alias}` }
  }
  function subquery(sources, list) {
    const { source, on, name } = linked(pick(sources))
    return `(SELECT ${list} FROM ${name} WHERE ${on}${chance(30) ? ` AND ${condition(source)}` : ''})`
  }
  function paging(sources, tieBreakers) {
    const first = chance(50) ? [`${anyColumn(pick(sources)).path} DESC`] : []
    return ` ORDER BY ${[...first, ...tieBreakers]} LIMIT ${1 + below(3)}${chance(40) ? ` OFFSET ${1 + below(3)}` : ''}`
  }
  const keysOf = (sources) => sources.flatMap(({ table, alias }) => keyOf(table).map((name) => `${alias}.${name}`))

  function read() {
    aliases = 0
    const base = { table: pick(['posts', 'posts', 'users', 'comments']), alias: 't0' }
    const sources = [base]
    const isDerived = chance(20)
    const inner = () => `${chance(50) ? ` WHERE ${condition(base)}` : ''}${paging([base], ['t0.id'])}`
    let from = isDerived ? `(SELECT t0.* FROM ${base.table} t0${inner()}) t0` : `${base.table} t0`
    for (let joins = below(3); joins > 0; joins--) {
      const { source, on, name } = linked(pick(sources))
      const kind = chance(90)
        ? pick(['JOIN', 'LEFT JOIN', 'LEFT OUTER JOIN'])
        : dialect === 'mysql'
          ? 'RIGHT JOIN'
          : pick(['RIGHT JOIN', 'FULL JOIN'])
      const nested = chance(15) && linked(source)
      sources.push(source, ...(nested ? [nested.source] : []))
      from += ` ${kind} ${nested ? `(${name} JOIN ${nested.name} ON ${nested.on})` : name} ON ${on}`
      if (chance(25)) from += ` AND ${condition(pick(sources))}`
    }
    const conditions = [
      chance(isDerived ? 10 : 45) && condition(base),
      chance(15) && condition(pick(sources)),
      chance(10) && `${pick(['EXISTS', 'NOT EXISTS'])} ${subquery(sources, '1')}`,
    ].filter(Boolean)
    from += conditions.length > 0 ? ` WHERE ${conditions.join(' AND ')}` : ''

    const aggregate = () =>
      pick(['COUNT(*)', `MAX(${anyColumn(pick(sources)).path})`, `COUNT(${anyColumn(sources.at(-1)).path})`])
    if (chance(12)) return `SELECT ${aggregate()} AS n FROM ${from}`
    if (chance(20)) {
      const group = chance(70) ? 't0.id' : anyColumn(pick(sources)).path
      const order = chance(50)
        ? ` ORDER BY ${pick(['', 'n DESC, ', '2, '])}${group} LIMIT 2${pick(['', ' OFFSET 1'])}`
        : ''
      return `SELECT ${group} AS g, ${aggregate()} AS n FROM ${from} GROUP BY ${group}${chance(20) ? ' HAVING COUNT(*) > 1' : ''}${order}`
    }
    const items = sources.flatMap(({ table, alias }) =>
      alias === 't0' && chance(40)
        ? 't0.*'
        : COLUMNS[table].filter(() => chance(70)).map((column) => `${alias}.${column} AS ${alias}_${column}`),
    )
    const hasCount = chance(25) || items.length === 0
    if (hasCount) items.push(`${subquery(sources, 'COUNT(*)')} AS n`)
    if (chance(8)) return `SELECT DISTINCT ${items} FROM ${from}`
    return `SELECT ${items} FROM ${from}${chance(45) ? paging(sources, [...(hasCount && chance(40) ? ['n'] : []), ...keysOf(sources)]) : ''}`
  }

  function write() {
    const table = pick(Object.keys(COLUMNS))
    const given = (column) => (!keyOf(table).includes(column) && chance(10) ? 'NULL' : value(column))
    if (chance(45)) return `INSERT INTO ${table} (${COLUMNS[table]}) VALUES (${COLUMNS[table].map(given)})`
    const named = chance(75) ? keyOf(table) : [pick(COLUMNS[table])]
    const where = named.map((column) => `${column} = ${value(column)}`).join(' AND ')
    if (chance(28)) return `DELETE FROM ${table} WHERE ${where}`
    const column = pick(COLUMNS[table])
    return `UPDATE ${table} SET ${column} = ${TEXT[column] || chance(80) ? given(column) : `${column} + 1`} WHERE ${where}`
  }
  return { read, write }
}
