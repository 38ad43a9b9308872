import { LRUCache } from 'lru-cache'
import { warnings } from '../../diagnostics/warnings.ts'
import { inputsOf } from '../../model/key.ts'
import { ABSENT } from '../../tracking/inputs/values.ts'
import type { InputServices } from '../../tracking/inputs/watch.ts'
import type { Core } from '../core.ts'

/** Different values of one input, with no hit among their pages, after which it is taken never to repeat. */
const PATIENCE = 100

/** Warns of an input that gives each request a page of its own, and says where the next render reads it. */
export function warnOfUnrepeatedInputs({ hooks, reporter }: Core, traced: InputServices['traced']): void {
  const runs = new LRUCache<string, Set<string>>({ max: 100 })
  hooks.served.add(({ vary }) => {
    if (runs.size > 0) for (const input in vary) if (vary[input] !== ABSENT) runs.delete(input)
  })
  hooks.stored.add(({ vary }) => {
    for (const input of inputsOf(vary)) {
      const values = runs.get(input) ?? new Set()
      if (values.size === PATIENCE || !vary[input]) continue
      runs.set(input, values.add(vary[input]))
      if (values.size < PATIENCE) continue
      traced.set(input, (line) => {
        traced.delete(input)
        reporter.warn(warnings.PAGEKEEP_UNREPEATED_INPUT(input, line))
      })
    }
  })
}
