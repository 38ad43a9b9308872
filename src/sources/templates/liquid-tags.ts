import type { FragmentOptions } from '../../model/context.ts'
import { viewContext } from '../../tracking/files/templates.ts'
import { controls } from './hooks.ts'

interface Token {
  name?: string
  getText(): string
  tokenizer: {
    readValue(): { getText(): string } | undefined
    skipBlank(): void
    peek(): string
    advance(): void
    end(): boolean
  }
}

export interface Scope {
  sync: boolean
  environments: unknown
}

export interface TagHost {
  registerTag(name: string, tag: unknown): void
  render(templates: unknown[], scope: Scope): Promise<string>
  _evalValue(expression: string, scope: Scope): unknown
}

interface Parser {
  parseToken(token: Token, rest: Token[]): unknown
}

/** Liquid runs a tag as a generator, and hands back the value of whatever it yields. */
type Steps<Result> = Generator<unknown, Result, unknown>

/** A tag that takes `value, value, name: value`. */
class Call {
  readonly token: Token
  readonly liquid: TagHost
  readonly #arguments: { name: string | undefined; expression: string }[] = []

  constructor(token: Token, _rest: Token[], liquid: TagHost) {
    this.token = token
    this.liquid = liquid
    const { tokenizer } = token
    const skip = (mark: string): boolean => {
      tokenizer.skipBlank()
      const isThere = tokenizer.peek() === mark
      if (isThere) tokenizer.advance()
      return isThere
    }
    const read = (): string => {
      const value = tokenizer.readValue()
      if (!value) throw new Error(`pagekeep: ${token.getText()} takes values, separated by commas`)
      return value.getText()
    }
    for (skip(','); !tokenizer.end(); skip(',')) {
      const first = read()
      this.#arguments.push(skip(':') ? { name: first, expression: read() } : { name: undefined, expression: first })
    }
  }

  /** The named values come last, as one object. */
  *evaluate(scope: Scope): Steps<unknown[]> {
    const values: unknown[] = []
    const named: [string, unknown][] = []
    for (const { name, expression } of this.#arguments) {
      const value = yield this.liquid._evalValue(expression, scope)
      if (name === undefined) values.push(value)
      else named.push([name, value])
    }
    return named.length > 0 ? [...values, Object.fromEntries(named)] : values
  }
}

class Fragment extends Call {
  readonly #templates: unknown[] = []

  constructor(token: Token, rest: Token[], liquid: TagHost, parser: Parser) {
    super(token, rest, liquid)
    for (let next = rest.shift(); next?.name !== 'endcache_fragment'; next = rest.shift()) {
      if (!next) throw new Error(`pagekeep: ${token.getText()} has no {% endcache_fragment %}`)
      this.#templates.push(parser.parseToken(next, rest))
    }
  }

  *render(scope: Scope): Steps<unknown> {
    if (scope.sync) throw new Error('pagekeep: cache_fragment waits for the store, so it needs an async render')
    const [key, options] = yield* this.evaluate(scope)
    const render = (): Promise<string> => this.liquid.render(this.#templates, scope)
    return yield viewContext(scope.environments).fragment(key, options as FragmentOptions, render)
  }
}

export function addTags(liquid: TagHost): void {
  liquid.registerTag('cache_fragment', Fragment)
  for (const [name, control] of controls) {
    liquid.registerTag(
      name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`),
      class extends Call {
        *render(scope: Scope): Steps<string> {
          return control(viewContext(scope.environments), yield* this.evaluate(scope))
        }
      },
    )
  }
}
