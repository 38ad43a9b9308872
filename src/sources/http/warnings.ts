import { defineWarnings } from '../../diagnostics/warnings.ts'

export const warnings = defineWarnings({
  PAGEKEEP_HTTP_UNSUPPORTED: (runtime: string) =>
    `pagekeep cannot see the calls that \`fetch\` makes on ${runtime}, so trackHttp() does not track them. Give the pages that use it tags or a lifetime, or run the app on Node.js.`,
})
