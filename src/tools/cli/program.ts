import { Command, InvalidArgumentError } from 'commander'
import type { TagCount } from '../../model/types.ts'
import { triggerSql } from '../../sources/sql/listen/triggers.ts'
import { requireFrom } from '../../support/modules.ts'
import { printable } from '../../support/text.ts'
import type { ClearRequest, Operations } from '../operations/operations.ts'
import { type AuditFlags, auditThroughApp } from './audit.ts'
import { type Target, targetWords, withCache, withEnvironment } from './target.ts'
import { asJson, shellWord } from './terminal.ts'
import { showAudited, showCleared, showInspection, showReport, showTags, showWarmed } from './views.ts'
import { type WarmFlags, warmFromHere } from './warm.ts'

const EXAMPLES = `
Instead of --redis, --namespace, --dir or --admin, set PAGEKEEP_REDIS, PAGEKEEP_NAMESPACE, PAGEKEEP_DIR or PAGEKEEP_ADMIN.

Examples:
  pagekeep stats --redis redis://127.0.0.1:6379
  pagekeep clear --tag posts:7 --dir /var/cache/site
  PAGEKEEP_TOKEN=… pagekeep inspect /posts/7 --admin https://example.com/_cache
  pagekeep warm --sitemap https://example.com/sitemap.xml
  PAGEKEEP_TOKEN=… pagekeep audit --sitemap /sitemap.xml --admin https://example.com/_cache
  pagekeep triggers posts comments > migration.sql`

const SOFT = ['--soft', 'mark the pages stale instead of removing them'] as const
const SITEMAP = ['--sitemap <url>', 'the URL or file of a sitemap or sitemap index'] as const
const FILE = [
  '--file <path>',
  "a list of URLs, a sitemap, or a spreadsheet's first column as CSV; - reads the input",
] as const

function wholeNumber(text: string): number {
  if (!/^[1-9]\d{0,8}$/.test(text)) throw new InvalidArgumentError('It takes a whole number above zero.')
  return Number(text)
}

const repeated = (value: string, earlier: string[] = []): string[] => [...earlier, value]

async function allTags(cache: Operations): Promise<TagCount[]> {
  const tags: TagCount[] = []
  while (true) {
    const { total, items } = await cache.tags({ offset: tags.length, limit: 1000 })
    if (tags.push(...items) >= total || items.length === 0) return tags
  }
}

function clearCommand(target: Target, tag: string): string {
  const words = tag.startsWith('-') ? [`--tag=${shellWord(tag)}`] : ['--tag', shellWord(tag)]
  return ['pagekeep', 'clear', ...targetWords(target), ...words].join(' ')
}

/** With `--json`, the output is JSON whatever happens. The flag may come after the argument that could not be parsed. */
export function printJsonError(error: string): void {
  if (process.argv.includes('--json')) process.stdout.write(`${asJson({ error })}\n`)
}

export function makeProgram(): Command {
  const { version } = requireFrom()('../../package.json') as { version: string }
  const program = new Command('pagekeep')
    .description('Inspect, clear, warm and audit a pagekeep cache.')
    .version(version)
    .option('--redis <url>', 'a Redis store')
    .option('--namespace <name>', "its namespace, if that is not 'pagekeep'")
    .option('--dir <path>', 'a disk store')
    .option('--admin <url>', "a running app's admin page, with its token in PAGEKEEP_TOKEN")
    .option('--json', 'print JSON')
    .configureHelp({ showGlobalOptions: true })
    .configureOutput({
      outputError: (text, write) => {
        write(text.split('\n').map(printable).join('\n'))
        printJsonError(text.replace(/^error: /, '').trim())
      },
    })
    .showHelpAfterError('See pagekeep --help.')
    .addHelpText('afterAll', EXAMPLES)

  const target = (): Target => program.opts<Target>()
  const print = <Answer>(answer: Answer, show: (answer: Answer) => string): void =>
    void process.stdout.write(`${program.opts().json ? asJson(answer) : show(answer)}\n`)
  const run = async <Answer>(
    ask: (cache: Operations) => Promise<Answer>,
    show: (answer: Answer) => string,
  ): Promise<void> => print(await withCache(target(), ask), show)
  const clear = (request: ClearRequest): Promise<void> => run((cache) => cache.clear(request), showCleared)
  const stats = (): Promise<void> => run((cache) => cache.report(), showReport)

  program
    .command('clear')
    .description('remove every page, or those with any of these tags or URLs')
    .option('--tag <tags...>', "tags, or namespaces such as 'posts:*'")
    .option('--url <urls...>', "paths, URLs, or prefixes such as '/archive/*'")
    .option(...SOFT)
    .action(({ tag, url, soft }: { tag?: string[]; url?: string[]; soft?: boolean }) =>
      clear({ all: !tag && !url, tags: tag, urls: url, soft }),
    )
  program
    .command('forget')
    .description('remove the pages at these URLs')
    .argument('<urls...>', "paths, URLs, or prefixes such as '/archive/*'")
    .option(...SOFT)
    .action((urls: string[], { soft }: { soft?: boolean }) => clear({ urls, soft }))
  program
    .command('tags')
    .description('list the tags, each with its count and the command that clears it')
    .action(() =>
      run(
        async (cache) => (await allTags(cache)).map((each) => ({ ...each, command: clearCommand(target(), each.tag) })),
        showTags,
      ),
    )
  program.command('stats').description("show shadow mode's verdict, the store's size and the hit ratio").action(stats)
  program.command('report').description('the same as stats').action(stats)
  program
    .command('inspect')
    .description('explain a URL: why it is not cached, or what it was made from and what last invalidated it')
    .argument('<url>', 'a path or URL')
    .action((url: string) =>
      run(
        (cache) => cache.inspect(url),
        (found) => showInspection(found, withEnvironment(target()).admin !== undefined),
      ),
    )
  program
    .command('warm')
    .description('request pages, so that they are cached before visitors ask')
    .argument('[urls...]', 'paths or URLs')
    .option('--base-url <url>', 'the one origin to request (default: that of the sitemap, the first URL or --admin)')
    .option(...SITEMAP)
    .option(...FILE)
    .option('--popular <count>', 'the most visited pages, from --admin', wholeNumber)
    .option('--include <path>', "only this path or '/prefix/*'; may be repeated", repeated)
    .option('--exclude <path>', 'not this path or prefix; may be repeated', repeated)
    .option('--header <line>', "such as 'Host: example.com'; may be repeated", repeated)
    .option('--concurrency <count>', 'requests at once (default: 4)', wholeNumber)
    .option('--limit <count>', 'the most URLs to warm', wholeNumber)
    .option('--timeout <duration>', 'for each request (default: 30s)')
    .action(async (urls: string[], flags: WarmFlags) => {
      const result = await warmFromHere(urls, { ...target(), ...flags })
      print(result, showWarmed)
      if (result.failed > 0 || result.aborted) process.exitCode = 1
    })
  program
    .command('audit')
    .description('have the app render stored pages again, and show what differs; needs --admin')
    .argument('[urls...]', 'paths or URLs')
    .option(...SITEMAP)
    .option(...FILE)
    .action(async (urls: string[], flags: AuditFlags) => {
      const result = await auditThroughApp(urls, { ...target(), ...flags })
      print(result, showAudited)
      if (result.error || result.drifts.some(({ kind }) => kind !== 'volatile')) process.exitCode = 1
    })
  program
    .command('triggers')
    .description("print the SQL that lets `listen` hear of other programs' writes to PostgreSQL")
    .argument('[tables...]', "names such as 'posts' or 'blog.posts' (default: every table)")
    .action((tables: string[]) =>
      print({ sql: triggerSql({ tables: tables.length > 0 ? tables : undefined }) }, ({ sql }) => sql.trimEnd()),
    )
  return program
}
