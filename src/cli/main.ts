#!/usr/bin/env node
import { plainMessage } from '../support/errors.ts'
import { makeProgram } from './program.ts'
import { printable } from './terminal.ts'

// A reader such as `head` may leave early.
process.stdout.on('error', (error: NodeJS.ErrnoException) => process.exit(error.code === 'EPIPE' ? undefined : 1))

makeProgram()
  .parseAsync()
  .catch((error) => {
    process.stderr.write(`pagekeep: ${printable(plainMessage(error))}\n`)
    process.exitCode = 1
  })
