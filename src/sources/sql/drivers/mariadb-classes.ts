import { EventEmitter } from 'node:events'
import { ignore } from '../../../support/awaitable.ts'
import { hasMethods } from '../../../support/objects.ts'
import { Patches } from '../../patch.ts'

/** `mariadb` or `mariadb/callback`. */
export interface Module {
  version: string
  createConnection(options: object): Partial<Promise<unknown>>
  createPool(options: object): { end(): Promise<void> | undefined }
}

/** What there is to patch in one copy of the connector. */
interface Classes {
  /** The prototypes of the inner classes, which both of its APIs wrap. */
  connection: object
  pool: object
  /** The class of the callback API's connections, if that is the API that was given. */
  callbacks: object | undefined
}

export const isMariadb = (given: unknown): given is Module =>
  hasMethods(given, 'createConnection', 'createPool', 'defaultOptions', 'SqlError')

export const leadNowhere = (callback: (error: Error) => void): void => callback(new Error('it leads nowhere'))

/** Gives the emitters that are listened to while `create` runs. */
function emittersMadeBy(create: () => void): object[] {
  const [patches, emitters] = [new Patches(), new Set<object>()]
  patches.method<object>(EventEmitter.prototype, 'on', function (on, args) {
    emitters.add(this)
    return on.apply(this, args)
  })
  try {
    create()
  } finally {
    patches.undo()
  }
  return [...emitters]
}

/**
 * The connector keeps its inner objects in private fields, and exports none of their classes. But each listens to itself
 * as it is made, so they are taken from a connection that gets no socket and a pool that opens no connection.
 */
export function classesOf(driver: Module): Classes {
  // An earlier one may ignore `stream`, and connect.
  if (!(Number.parseInt(driver.version, 10) >= 3)) throw new Error('it takes version 3 or later')
  let sample: Partial<Promise<unknown>> = {}
  const emitters = emittersMadeBy(() => {
    sample = driver.createConnection({ stream: leadNowhere })
    sample.catch?.(ignore)
    driver.createPool({ stream: leadNowhere, minimumIdle: 0 }).end()?.catch(ignore)
  })
  const prototypeWith = (...methods: string[]): object => {
    const emitter = emitters.find((each) => hasMethods(each, ...methods))
    if (!emitter) throw new Error(`it has no class with ${methods.join(', ')}`)
    return Object.getPrototypeOf(emitter)
  }
  const connection = prototypeWith('addCommand', 'connect', 'query', 'prepare', 'executePromise', 'changeTransaction')
  return {
    connection,
    pool: prototypeWith('getConnection', 'release'),
    callbacks: sample.catch ? undefined : sample.constructor,
  }
}
