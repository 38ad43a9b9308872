import type { Write } from '../operation.ts'
import { type Change, type Keys, mongoTags, writeOf } from './tags.ts'
import { type Document, fieldsOf, type Inputs, inputsOf, isPlain, keysMatching, keysOf, pathsSetBy } from './values.ts'

/** What a command's result is made from. With no `collection`, that may be anything. */
export interface Query extends Inputs {
  collection: string | undefined
  keys?: Keys
}

/** What a command may do. It errs toward doing more. */
export interface Effects {
  query?: Query
  write?: Write
  /** The list of collections has to be read again. Such a command does nothing if the server refuses it. */
  changesSchema?: boolean
}

const names = (list: string): Set<string> => new Set(list.split(' '))

/** These neither show nor change any document. */
const INERT = names(
  'hello isMaster ismaster ping buildInfo buildinfo endSessions startSession refreshSessions killSessions killCursors killOp ' +
    'saslStart saslContinue authenticate logout connectionStatus getParameter setParameter getLastError configureFailPoint ' +
    'commitTransaction abortTransaction dropIndexes reIndex compact fsync fsyncUnlock profile planCacheClear ' +
    'createUser updateUser dropUser grantRolesToUser revokeRolesFromUser createSearchIndexes updateSearchIndex dropSearchIndex',
)
/** These report on the server, whose state changes with no write too. */
const REPORTS = names(
  'listCollections listIndexes listDatabases listCommands dbStats collStats dataSize dbHash serverStatus hostInfo top ' +
    'currentOp replSetGetStatus replSetGetConfig getLog getCmdLineOpts usersInfo rolesInfo explain validate filemd5',
)
/** With none of these, a new collection reads just as a missing one did. */
const SPECIAL_OPTIONS = ['viewOn', 'capped', 'collation', 'timeseries', 'expireAfterSeconds']

const ANYTHING: Query = { collection: undefined, joined: [], usesClock: true }
export const UNKNOWN: Effects = {
  query: ANYTHING,
  write: writeOf([], [mongoTags.every, mongoTags.schema]),
  changesSchema: true,
}

/** Newer drivers wrap a bulk list in a DocumentSequence. */
function itemsOf(list: unknown): unknown[] {
  return Array.isArray(list) ? list : (list as { documents: unknown[] }).documents
}

const withoutDatabase = (namespace: unknown): string => String(namespace).slice(String(namespace).indexOf('.') + 1)

export function schemaChange(...collections: string[]): Effects {
  const changes = collections.map((collection) => ({ collection }))
  return { write: writeOf(changes, [mongoTags.schema]), changesSchema: true }
}

function insertion(collection: string, documents: unknown[]): Change {
  return { collection, keys: keysOf(documents.map((each) => (isPlain(each) ? each._id : undefined))) }
}

/** An update or a deletion. An upsert may add a document, whichever fields it sets. */
function modification(collection: string, filter: unknown, update: unknown, { collation, upsert }: Document): Change {
  return { collection, keys: keysMatching(filter, collation), fields: upsert ? undefined : pathsSetBy(update) }
}

function queryOf(collection: string, filter: unknown, command: Document, ...parts: unknown[]): Query {
  return { collection, keys: keysMatching(filter, command.collation), ...inputsOf([filter, command.let, parts]) }
}

function aggregation(command: Document): Effects {
  const { aggregate: collection, pipeline } = command
  const stages = itemsOf(pipeline).map(fieldsOf)
  const query = typeof collection === 'string' ? queryOf(collection, stages[0]?.$match, command, stages) : ANYTHING
  const { $out, $merge } = stages.at(-1) ?? {}
  const target = $out ?? fieldsOf($merge).into ?? $merge
  if (target === undefined) return { query }
  return { query, write: writeOf([{ collection: String(fieldsOf(target).coll ?? target) }]) }
}

/** A client's `bulkWrite`, which spans collections. */
function bulkChanges({ ops, nsInfo }: Document): Change[] {
  const collections = itemsOf(nsInfo).map((each) => withoutDatabase(fieldsOf(each).ns))
  return itemsOf(ops)
    .map(fieldsOf)
    .map((op) => {
      const collection = String(collections[Number(op.insert ?? op.update ?? op.delete)])
      return 'insert' in op
        ? insertion(collection, [op.document])
        : modification(collection, op.filter, op.updateMods, op)
    })
}

export const isSpecial = (options: Document): boolean =>
  SPECIAL_OPTIONS.some((name) => (options[name] ?? false) !== false)

export const hasTtlIndex = (indexes: unknown): boolean =>
  itemsOf(indexes).some((index) => fieldsOf(index).expireAfterSeconds != null)

export function effectsOf(name: string, command: Document): Effects {
  const collection = String(command[name])
  switch (name) {
    case 'find':
      return { query: queryOf(collection, command.filter, command, command.projection) }
    case 'count':
    case 'distinct':
      return { query: queryOf(collection, command.query, command) }
    case 'aggregate':
      return aggregation(command)
    case 'getMore':
      return { query: queryOf(String(command.collection), undefined, command) }
    case 'insert':
      return { write: writeOf([insertion(collection, itemsOf(command.documents))]) }
    case 'update':
    case 'delete': {
      const statements = itemsOf(command.updates ?? command.deletes).map(fieldsOf)
      return { write: writeOf(statements.map((each) => modification(collection, each.q, each.u, each))) }
    }
    case 'findAndModify':
    case 'findandmodify':
      return {
        query: queryOf(collection, command.query, command, command.fields),
        write: writeOf([modification(collection, command.query, command.update, command)]),
      }
    case 'bulkWrite':
      return { write: writeOf(bulkChanges(command)) }
    // Mongoose sends this at every start, and the answer does not say whether the collection is new. So it invalidates
    // only the pages that found a collection missing, which have the schema's tag.
    case 'create':
      return isSpecial(command) ? schemaChange() : {}
    case 'createIndexes':
      return hasTtlIndex(command.indexes) ? schemaChange(collection) : {}
    case 'drop':
    case 'collMod':
    case 'convertToCapped':
      return schemaChange(collection)
    case 'renameCollection':
      return schemaChange(withoutDatabase(collection), withoutDatabase(command.to))
    case 'mapReduce':
      return fieldsOf(command.out).inline ? { query: { ...ANYTHING, collection } } : UNKNOWN
    default:
      if (INERT.has(name)) return {}
      return REPORTS.has(name) ? { query: ANYTHING } : UNKNOWN
  }
}
