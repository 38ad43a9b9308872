/*
 * Installs the versions of the driver and of Mongoose that versions.ts lists, and conda-forge's mongod. Without micromamba
 * there is no server, unless the PATH has one, and the tests say so.
 */
import { spawnSync } from 'node:child_process'
import { installFromConda, MONGODB } from '../../../support/conda.js'
import { installPackages } from '../../../support/install-packages.js'

installPackages(import.meta.dirname, 'mongodb')
if (spawnSync('micromamba', ['--version']).status === 0) await installFromConda(MONGODB)
