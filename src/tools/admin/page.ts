import { createHash } from 'node:crypto'
import { formatBytes, formatCount, formatDuration } from '../../support/format.ts'
import { startActions } from './browser/actions.ts'
import { startActivity } from './browser/activity.ts'
import { drawChart } from './browser/chart.ts'
import { startExplain } from './browser/explain.ts'
import { makeJobs } from './browser/jobs.ts'
import { makeKit } from './browser/kit.ts'
import { startLists } from './browser/lists.ts'
import { startPage } from './browser/main.ts'
import { watchProcesses } from './browser/processes.ts'
import type { Reply } from './http.ts'
import { markup } from './markup.ts'
import { style } from './style.ts'

/* The functions under browser/ go into the page as their own source, so each may use only its arguments and the DOM. */
const parts = { startActions, startActivity, drawChart, startExplain, makeJobs, startLists, watchProcesses }

const sources = Object.entries(parts).map(([name, part]) => `${name}: ${part}`)
const script = `(${startPage})((${makeKit})(${formatBytes}, ${formatDuration}, ${formatCount}), { ${sources.join(', ')} })`

const sourceOf = (text: string): string => `'sha256-${createHash('sha256').update(text).digest('base64')}'`

const policy = [
  "default-src 'none'",
  `script-src ${sourceOf(script)}`,
  `style-src ${sourceOf(style)}`,
  "connect-src 'self'",
  'img-src data:',
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
]

export const adminPage: Reply = {
  type: 'text/html',
  headers: { 'Content-Security-Policy': policy.join('; ') },
  body: `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Page cache</title>
<link rel="icon" href="data:,">
<style>${style}</style>
${markup}
<script type="module">${script}</script>
</html>`,
}
