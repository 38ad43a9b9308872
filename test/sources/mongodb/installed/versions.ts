import { createRequire } from 'node:module'

/** Loads a package by its name in this folder's package.json, which install.js has installed. */
export const requireInstalled = createRequire(import.meta.url)

const version = (name) => ({ name, load: () => requireInstalled(name) })

/** A name with only a major version is that major's last release. The driver's internals changed in 6.20. */
export const drivers = ['4.5', '4', '5', '6.19', '6', '7'].map((number) => version(`mongodb-${number}`))

/** Each loads its own copy of the driver, as `mongoose.mongo`. */
export const mongooses = ['6', '7', '8', '9'].map((number) => version(`mongoose-${number}`))
