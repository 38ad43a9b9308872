import type { Debugger, InspectorNotification, Runtime, Session } from 'node:inspector'
import { isAbsolute } from 'node:path'
import { fileURLToPath } from 'node:url'
import type { AnyFunction } from '../../model/exchange.ts'

/** What V8 knows of a function that JavaScript cannot ask for. */
export interface Internals {
  file: string | undefined
  /** The function that it is a `bind` of. */
  target: unknown
  /** Each enclosing scope but the global one, innermost first. A scope gives those of the named variables that it has. */
  scopes: ((names: ReadonlySet<string>) => Map<string, unknown>)[]
}

const SLOT = Symbol.for('pagekeep.inspected')
const SLOT_SOURCE = "globalThis[Symbol.for('pagekeep.inspected')]"
const holder = globalThis as { [SLOT]?: unknown }

/** By script id. Undefined for a script that is not a file. */
const scriptFiles = new Map<string, string | undefined>()

/** The files of the scripts that this process has loaded, as of the last function that was looked up. */
export function loadedFiles(): Set<string> {
  return new Set([...scriptFiles.values()].filter((file) => file !== undefined))
}

/** A session with this process's own inspector. It opens no port, and answers synchronously. */
export class Inspector {
  readonly #session: Session = new (process.getBuiltinModule('node:inspector').Session)()

  constructor() {
    this.#session.connect()
  }

  close(): void {
    delete holder[SLOT]
    this.#session.disconnect()
  }

  internalsOf(fn: AnyFunction): Internals {
    holder[SLOT] = fn
    const { result } = this.#post<Runtime.EvaluateReturnType>('Runtime.evaluate', { expression: SLOT_SOURCE })
    const { internalProperties = [] } = this.#properties(result)
    const internal = (name: string): Runtime.RemoteObject | undefined =>
      internalProperties.find((property) => property.name === `[[${name}]]`)?.value
    const [location, target, scopeList] = [internal('FunctionLocation'), internal('TargetFunction'), internal('Scopes')]
    const scopes = (scopeList ? this.#properties(scopeList).result : [])
      .map(({ value }) => value)
      .filter((scope): scope is Runtime.RemoteObject => scope?.objectId !== undefined && scope.description !== 'Global')
    return {
      file: location && this.#fileOf((location.value as Debugger.Location).scriptId),
      target: target && this.#valueOf(target),
      scopes: scopes.map((scope) => (names) => this.#variables(scope, names)),
    }
  }

  /** Brings `loadedFiles` up to date. */
  listScripts(): void {
    // Enabling the debugger announces every loaded script. It is switched off again before any code runs.
    const note = ({ params: { scriptId, url } }: InspectorNotification<Debugger.ScriptParsedEventDataType>): void => {
      scriptFiles.set(scriptId, url.startsWith('file:///') ? fileURLToPath(url) : isAbsolute(url) ? url : undefined)
    }
    this.#session.on('Debugger.scriptParsed', note)
    this.#post('Debugger.enable', {})
    this.#post('Debugger.disable', {})
    this.#session.off('Debugger.scriptParsed', note)
  }

  #variables(scope: Runtime.RemoteObject, names: ReadonlySet<string>): Map<string, unknown> {
    const found = this.#properties(scope).result.filter(({ name }) => names.has(name))
    return new Map(found.map(({ name, value }) => [name, value?.objectId ? this.#valueOf(value) : value?.value]))
  }

  #valueOf({ objectId }: Runtime.RemoteObject): unknown {
    this.#post('Runtime.callFunctionOn', { objectId, functionDeclaration: `function () { ${SLOT_SOURCE} = this }` })
    return holder[SLOT]
  }

  #properties({ objectId }: Runtime.RemoteObject): Runtime.GetPropertiesReturnType {
    return this.#post('Runtime.getProperties', { objectId, ownProperties: true })
  }

  #fileOf(scriptId: string): string | undefined {
    if (!scriptFiles.has(scriptId)) {
      scriptFiles.set(scriptId, undefined)
      this.listScripts()
    }
    return scriptFiles.get(scriptId)
  }

  #post<Answer>(method: string, params: object): Answer {
    let outcome: [Error | null, unknown] = [new Error(`the inspector did not answer ${method}`), undefined]
    this.#session.post(method, params, (error, answer) => {
      outcome = [error, answer]
    })
    if (outcome[0]) throw outcome[0]
    return outcome[1] as Answer
  }
}
