import { readFileSync } from 'node:fs'
import path from 'node:path'

/* Reads the built .d.ts files. The compiler starts each top-level statement in the first column. */

const DECLARED = /^(?:export )?(?:declare )?(?:abstract )?(?:function|const|class|interface|type) (\w+)/
const LINKED = /^(?:import|export)(?: type)? \{(.*)\} from '(\..*)\.[jt]s';/s

function readModule(file) {
  const statements = readFileSync(file, 'utf8')
    .replace(/^ *\/\*\*.*?\*\/\n/gms, '')
    // The names of the reasons are public, and their wording is not.
    .replace(/: readonly \[".*["`]\];/g, ';')
    .split(/\n(?=[a-z])/)
  const own = new Map()
  const links = new Map()
  const exported = []
  for (const statement of statements) {
    const [, list, from] = LINKED.exec(statement) ?? []
    const [, declared] = DECLARED.exec(statement) ?? []
    const names = declared ? [declared] : (list?.replace(/\btype /g, '').match(/\w+/g) ?? [])
    if (declared) own.set(declared, [...(own.get(declared) ?? []), statement.trim().replace(/^export /, '')])
    else for (const name of names) links.set(name, path.join(path.dirname(file), `${from}.d.ts`))
    if (statement.startsWith('export')) exported.push(...names)
  }
  return { own, links, exported }
}

/** The names that each entry point exports, then the declaration of every type that they lead to. */
export function publicDeclarations(entryPoints) {
  const found = new Map()
  const follow = (file, name) => {
    const { own, links } = readModule(file)
    if (links.has(name)) return follow(links.get(name), name)
    const key = `${name} ${file}`
    if (!own.has(name) || found.has(key)) return
    const text = own.get(name).join('\n')
    found.set(key, text)
    // A word before a colon names a member or a parameter.
    for (const word of new Set(text.match(/\b\w+\b(?!\??:|\()/g))) follow(file, word)
  }
  const lists = entryPoints.map(([name, file]) => {
    const { exported } = readModule(file)
    for (const each of exported) follow(file, each)
    return [`// ${name}`, ...exported.sort().map((each) => `//   ${each}`)].join('\n')
  })
  return `${[...lists, ...[...found.keys()].sort().map((key) => found.get(key))].join('\n\n')}\n`
}
