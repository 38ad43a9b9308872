import { execFileSync } from 'node:child_process'
import { createHash } from 'node:crypto'
import fs from 'node:fs'
import { homedir } from 'node:os'
import { join } from 'node:path'

/**
 * Installs what the lock file in `here` lists, without install scripts, and links it there as node_modules. The result is kept
 * in ~/.cache/pagekeep-`name`-packages, so it is made once for each lock file. `build(modules)` finishes a new install.
 */
export function installPackages(here, name, build = () => {}) {
  const lock = fs.readFileSync(join(here, 'package-lock.json'))
  const id = `${createHash('sha256').update(lock).digest('hex').slice(0, 12)}-${process.versions.modules}`
  const folder = join(homedir(), '.cache', `pagekeep-${name}-packages`, id)
  const modules = join(folder, 'node_modules')

  if (!fs.existsSync(join(folder, 'done'))) {
    console.log(`Installing the packages for the ${name} tests into ${folder}`)
    fs.mkdirSync(folder, { recursive: true })
    for (const file of ['package.json', 'package-lock.json']) fs.copyFileSync(join(here, file), join(folder, file))
    const flags = ['--ignore-scripts', '--no-audit', '--no-fund', '--loglevel=error']
    execFileSync('npm', ['ci', ...flags], { cwd: folder, stdio: ['ignore', 'ignore', 'inherit'] })
    build(modules)
    fs.writeFileSync(join(folder, 'done'), '')
  }
  fs.rmSync(join(here, 'node_modules'), { force: true })
  fs.symlinkSync(modules, join(here, 'node_modules'), 'junction')
}
