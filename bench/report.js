import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { median } from './load.js'

export const table = (heads, rows) =>
  [heads, heads.map(() => '---'), ...rows].map((row) => `| ${row.join(' | ')} |`).join('\n')
const CLIENTS = ['plain', 'compressed']

/** Puts figures between the marks of that name in README.md. */
export function writeFigures(name, figures) {
  const file = join(import.meta.dirname, 'README.md')
  const marked = new RegExp(`(<!-- ${name} -->\n).*?(<!-- end -->)`, 's')
  const page = readFileSync(file, 'utf8')
  if (!marked.test(page)) throw new Error(`bench/README.md has no mark for ${name}`)
  writeFileSync(
    file,
    page.replace(marked, (_, start, end) => `${start}${figures}\n${end}`),
  )
}

/** Each is `[contender, compared with]`. */
const RATIOS = [
  ['wrap', 'apicache'],
  ['app.use on Express', 'bare Express'],
  ['app.use on Koa', 'bare Koa'],
  ['app.use on Koa, below middleware', 'bare Koa, below middleware'],
  ['plugin on Fastify', 'bare Fastify'],
  ['app.use on Hono', 'bare Hono'],
]

/** The median over the rounds of a comparison made within each round. Undefined if either did not run. */
function compare(cases, name, other, client, combine = (a, b) => a / b) {
  const [a, b] = [name, other].map((wanted) => cases.find((each) => each.name === wanted && each.client === client))
  return a && b && median(a.rates.map((rate, round) => combine(rate, b.rates[round])))
}

export function sharesOfNode(cases) {
  return cases
    .filter(({ client }) => client === 'compressed')
    .map(({ name }) => ({
      name,
      ...Object.fromEntries(CLIENTS.map((client) => [client, compare(cases, name, 'bare Node', client)])),
    }))
}

export function hitTable(cases) {
  const cell = (row, client) => {
    const { rates } = cases.find((each) => each.name === row.name && each.client === client)
    return `${row[client].toFixed(2)} (${Math.round(median(rates)).toLocaleString('en')}/s)`
  }
  const rows = sharesOfNode(cases).map((row) => [row.name, ...CLIENTS.map((client) => cell(row, client))])
  return rows.length > 0 ? table(['Share of bare Node', 'No Accept-Encoding', 'With Accept-Encoding'], rows) : ''
}

function* throughputRows(cases) {
  for (const [name, other] of RATIOS) {
    const ratios = CLIENTS.map((client) => compare(cases, name, other, client))
    if (ratios[0]) yield [`${name} ÷ ${other}`, ratios.map((ratio) => ratio.toFixed(2)).join(', ')]
  }
  for (const plain of ['app.use on Express', 'app.use on Koa']) {
    const ratio = compare(cases, `${plain}, two holes`, plain, 'plain')
    if (ratio) yield [`${plain}, two holes ÷ none`, ratio.toFixed(2)]
  }
  for (const { name } of cases.filter((each) => /bypassed|miss/.test(each.name))) {
    const baseline = `${name.split(',')[0]}, no cache`
    const added = compare(cases, name, baseline, 'plain', (a, b) => 1e6 / a - 1e6 / b)
    const slower = compare(cases, name, baseline, 'plain', (a, b) => 100 * (b / a - 1))
    if (added !== undefined) yield [`${name}: time added`, `${added.toFixed(0)} µs (${slower.toFixed(0)}%)`]
  }
}

function* sizeRows(scaling, floods) {
  for (const [name, [small, large]] of Object.entries(scaling))
    yield [`${name}, 10,000 and 100,000 pages`, `${small.toFixed(1)} and ${large.toFixed(1)} µs`]
  for (const { size, share, stall } of floods) {
    yield [`Flood of ${size}-byte pages: memory ÷ maxSize`, share.toFixed(2)]
    yield [`Flood of ${size}-byte pages: longest stall`, `${stall.toFixed(0)} ms`]
  }
}

export function measureTable(cases, scaling, floods, others) {
  return table(['Measure', 'Result'], [...throughputRows(cases), ...others, ...sizeRows(scaling, floods)])
}

export function ledgerTable(costs) {
  const rows = Object.entries(costs).map(([name, time]) => [name, `${time.toFixed(0)} µs`])
  return rows.length > 0 ? table(['Ledger call', 'Processor time in Redis'], rows) : ''
}
