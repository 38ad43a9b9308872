/* Figures for people. The admin page embeds each function's source, so none may use another. */

/** Such as `1.5 MB`, in the powers of 1,024 that sizes are given in. */
export function formatBytes(bytes: number): string {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(1, bytes)) / 10))
  return `${(bytes / 1024 ** power).toFixed(power === 0 ? 0 : 1)} ${['B', 'KB', 'MB', 'GB', 'TB'][power]}`
}

/** Such as `12 ms`, `1.5 s` or `3 h`. */
export function formatDuration(milliseconds: number): string {
  const units = Object.entries({ days: 86_400_000, h: 3_600_000, min: 60_000, s: 1000 })
  const [unit, size] = units.find(([name, each]) => milliseconds >= each * (name === 's' ? 1 : 2)) ?? ['ms', 1]
  const value = milliseconds / size
  return `${Number(value.toFixed(value < 10 && unit !== 'min' ? 1 : 0)).toLocaleString('en')} ${unit}`
}

/** Such as `1,200` or `3 pages`. */
export function formatCount(value: number, noun?: string): string {
  return value.toLocaleString('en') + (noun ? ` ${noun}${value === 1 ? '' : 's'}` : '')
}
