import type { Internals } from '../internals.ts'
import type { WarmOptions, WarmResult } from './types.ts'

export async function warmCache(_internals: Internals, _options: WarmOptions): Promise<WarmResult> {
  throw new Error('pagekeep: warm() is not built yet')
}
