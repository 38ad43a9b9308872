import { expect, test } from 'vitest'
import { MAX_LENGTH } from '../../../../src/sources/sql/analysis/index.ts'
import { inTransactionAfter } from '../../../../src/sources/sql/drivers/postgres-status.ts'

test.for([
  [false, 'begin read only', false, true],
  [false, 'START TRANSACTION; SELECT 1', false, true],
  [false, 'BEGIN; SELECT 1; END', false, false],
  [false, "SELECT '; begin' -- ; begin", false, false],
  [true, 'DO $x$ BEGIN PERFORM 1; END $x$', false, true],
  [true, 'CREATE FUNCTION f() RETURNS int BEGIN ATOMIC SELECT 1; END', false, true],
  [true, '/* a /* b */ c */ COMMIT', false, false],
  [true, '-- a\rCOMMIT', false, false],
  [false, 'SELECT 1; -- a\n\n\t BEGIN', false, true],
  [false, "SELECT '; begin", true, undefined],
  [true, 'rollback to "s0"', false, true],
  [true, 'COMMIT AND CHAIN', false, true],
  [true, 'COMMIT AND NO CHAIN', false, false],
  [true, "PREPARE TRANSACTION 'a'", false, false],
  [true, 'SELECT 1/0', true, true],
  [true, 'COMMIT', true, false],
  [false, 'BEGIN; SELECT 1/0; COMMIT', true, undefined],
])('open: %s, then %s, failed: %s, leaves open: %s', ([before, sql, hasFailed, after]) => {
  expect(inTransactionAfter(before, sql, hasFailed)).toBe(after)
})

test('SQL past the size limit is not analysed, and is in doubt only if a statement may control the transaction', () => {
  const after = (sql, length) => inTransactionAfter(true, sql.padEnd(length), false)

  expect(after('SELECT 1; COMMIT', MAX_LENGTH)).toBe(false)
  expect(after('SELECT 1; COMMIT', MAX_LENGTH + 1)).toBe(undefined)
  expect(after('INSERT INTO events (start, "end") VALUES (1, 2)', MAX_LENGTH + 1)).toBe(true)
})
