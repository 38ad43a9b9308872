const ROW = 30
const LEFT = 250
const SCALE = 380
const SERIES = [
  ['plain', '#2563eb', 'no Accept-Encoding'],
  ['compressed', '#f59e0b', 'Accept-Encoding: gzip, deflate, br'],
]

/** A bar chart of each contender's share of bare Node, as SVG. */
export function drawChart(rows) {
  const bottom = 50 + rows.length * ROW
  const legend = SERIES.map(([, colour, label], at) => {
    const x = LEFT + at * 170
    return `<rect x="${x}" y="14" width="12" height="12" fill="${colour}"/><text x="${x + 17}" y="25">${label}</text>`
  })
  const bars = rows.flatMap((row, at) => {
    const y = 46 + at * ROW
    const weight = /^(wrap|app\.use)/.test(row.name) ? 'bold' : 'normal'
    const pair = SERIES.map(([client, colour], line) => {
      const width = Math.round(row[client] * SCALE)
      return `<rect x="${LEFT}" y="${y + line * 12}" width="${width}" height="11" fill="${colour}"/><text x="${LEFT + width + 4}" y="${y + line * 12 + 10}" font-size="11">${row[client].toFixed(2)}</text>`
    })
    return [`<text x="${LEFT - 8}" y="${y + 16}" text-anchor="end" font-weight="${weight}">${row.name}</text>`, ...pair]
  })
  const width = LEFT + 50 + Math.round(SCALE * Math.max(1, ...rows.flatMap((row) => [row.plain, row.compressed])))
  return `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${bottom}" font-family="sans-serif" font-size="12" fill="#111">
<title>Hits a second as a share of bare Node</title>
<rect width="100%" height="100%" fill="#fff"/>
<path d="M${LEFT + SCALE} 40V${bottom}" stroke="#bbb" stroke-dasharray="3"/>
${[...legend, ...bars].join('\n')}
</svg>
`
}
