/*
 * What a database says of itself. Names are bare and in lower case. Where several relations or routines share such a
 * name, as in two schemas, they are merged so as to err toward a miss: lists are joined, and keys that not all of them
 * have are dropped.
 */

export interface Column {
  name: string
  /** `text` compares byte for byte. Text under any other collation, like every further type, is `other`. */
  type: 'integer' | 'uuid' | 'text' | 'other'
  /** For an `other` column that narrow tags can tell apart all the same, such as text under any collation. */
  comparesAs?: 'uuid' | 'text' | undefined
  /** The server may cut longer text without an error. */
  maxLength?: number | undefined
  /** The server may set it in an UPDATE that does not name it: it is generated, or has ON UPDATE. */
  isComputed: boolean
}

/** A foreign key of another table, whose rows change when rows of this one do. */
export interface Cascade {
  table: string
  /** The columns of this table that it refers to. */
  referenced: readonly string[]
  /** Whether that action is CASCADE, SET NULL or SET DEFAULT. */
  onDelete: boolean
  onUpdate: boolean
}

/** SQL or procedural code that the server runs unasked. Undefined stands for code that cannot be read. */
export type Code = string | undefined

export interface Trigger {
  on: readonly ('insert' | 'update' | 'delete' | 'truncate')[]
  code: Code
}

export interface Relation {
  /** Rows are told apart only in a `table`. A `view` includes materialised ones, and `other` is foreign or virtual. */
  kind: 'table' | 'view' | 'other'
  /** In the order that an INSERT without a column list takes. Empty if that is not certain. */
  columns: readonly Column[]
  primaryKey: readonly string[]
  /** Only those that hold for every row at all times: not partial, deferrable, invalid or on an expression. */
  uniqueKeys: readonly (readonly string[])[]
  /** Its columns that are by themselves a foreign key. */
  foreignKeys: readonly string[]
  /** Those of them that are known to hold for every row, and what they refer to. */
  references: readonly { column: string; parent: string; referenced: string }[]
  cascades: readonly Cascade[]
  /** Its partitions and inheritors and its parents, at every depth, which hold the same rows. */
  family: readonly string[]
  /** What runs when it is read: a view's definition, its policies and its virtual columns. */
  onRead: readonly Code[]
  /** Its triggers and rules, and those defaults and checks that call a function. */
  onWrite: readonly Trigger[]
  /** Whether a plain INSERT or UPDATE may remove other rows, as with SQLite's ON CONFLICT REPLACE. */
  replacesRows: boolean
  isTransactional: boolean
}

export interface Catalog {
  relations: ReadonlyMap<string, Relation>
  /** The code of each function, procedure and operator that is not built in, with its overloads. */
  routines: ReadonlyMap<string, readonly Code[]>
  /** The types that the app has defined, each with an enum's labels. */
  types: ReadonlyMap<string, readonly string[]>
  /** The names that may qualify a table's. */
  schemas: readonly string[]
  /** False if the connections to it do not check foreign keys. */
  checksKeys: boolean
  /** Equal for two readings of an unchanged schema. */
  fingerprint: string
}
