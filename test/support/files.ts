import fs from 'node:fs'
import os from 'node:os'
import path from 'node:path'
import { setTimeout } from 'node:timers/promises'
import { onTestFinished } from 'vitest'

/** File times lag the clock by up to a kernel tick, so a file written just now may look changed during a render. */
export const settle = () => setTimeout(30)

/** A folder holding `contents` until the test ends. Each change resolves once its time stamp is safely in the past. */
export async function tempFolder(contents = {}) {
  const root = fs.realpathSync(fs.mkdtempSync(path.join(os.tmpdir(), 'pagekeep-')))
  onTestFinished(() => fs.rmSync(root, { recursive: true, force: true }))
  const at = (name) => path.join(root, name)
  const writeNow = (name, text) => {
    fs.mkdirSync(path.dirname(at(name)), { recursive: true })
    fs.writeFileSync(at(name), text)
  }
  const settled =
    (change) =>
    (...args) => {
      change(...args)
      return settle()
    }
  for (const [name, text] of Object.entries(contents)) writeNow(name, text)
  await settle()
  return {
    root,
    path: at,
    read: (name) => (fs.existsSync(at(name)) ? fs.readFileSync(at(name), 'utf8') : 'missing'),
    writeNow,
    write: settled(writeNow),
    remove: settled((name) => fs.rmSync(at(name), { recursive: true })),
    rename: settled((from, to) => fs.renameSync(at(from), at(to))),
    touch: settled((name, time = new Date()) => fs.utimesSync(at(name), time, time)),
    /** Points `name` at `target` in one step, as a deploy does. */
    link: settled((name, target) => {
      fs.symlinkSync(at(target), at(`${name}.next`))
      fs.renameSync(at(`${name}.next`), at(name))
    }),
  }
}
