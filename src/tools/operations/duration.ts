/** Such as `12 ms`, `1.5 s` or `3 h`. The admin page embeds this function's source. */
export function formatDuration(milliseconds: number): string {
  const units = Object.entries({ days: 86_400_000, h: 3_600_000, min: 60_000, s: 1000 })
  const [unit, size] = units.find(([name, each]) => milliseconds >= each * (name === 's' ? 1 : 2)) ?? ['ms', 1]
  const value = milliseconds / size
  return `${Number(value.toFixed(value < 10 && unit !== 'min' ? 1 : 0)).toLocaleString('en')} ${unit}`
}
