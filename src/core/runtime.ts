import { LRUCache } from 'lru-cache'
import { openCaches } from '../tracking/context.ts'
import { Background } from './background.ts'
import { Coalescer } from './coalesce.ts'
import type { Core } from './core.ts'
import { Services } from './dynamic/services.ts'
import { compileRoutes, type FindRoute } from './policy/routes.ts'
import { Compressor } from './record/compress.ts'
import { Recordings } from './record/recordings.ts'

/** The core, with the work that its requests share. */
export interface Runtime extends Core {
  coalescer: Coalescer
  background: Background
  services: Services
  recordings: Recordings
  /** By base key, the inputs that the audit has found a URL to be decided by above the cache. */
  foundInputs: LRUCache<string, readonly string[]>
  findRoute: FindRoute | undefined
}

export function startRuntime(core: Core): Runtime {
  const findRoute = compileRoutes(core.settings)
  const coalescer = new Coalescer(core)
  const [background, services] = [new Background(core, coalescer), new Services(core, coalescer)]
  const foundInputs: Runtime['foundInputs'] = new LRUCache({
    maxSize: 4 * 1024 * 1024,
    sizeCalculation: (_, key) => key.length + 200,
  })
  const recordings = new Recordings(core.settings.maxBodySize)
  openCaches.add(services)
  new Compressor(core)
  core.hooks.closing.add(() => openCaches.delete(services))
  return { ...core, recordings, coalescer, background, services, foundInputs, findRoute }
}
