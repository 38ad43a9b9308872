import type { Runtime } from '../core/runtime.ts'
import { joinTarget } from '../http/url.ts'
import type { Invalidator } from '../invalidation/invalidator.ts'
import { planForgetFragment, planReplaced } from '../invalidation/plan.ts'
import { ANY_ORIGIN, baseKeyOf, FRAGMENT, inputsOf, isInput } from '../model/key.ts'
import { makeIndex, type Page } from '../model/page.ts'
import { readEntry } from '../model/store.ts'
import { changedPart, contentOf } from './content.ts'
import type { Finding } from './examine.ts'

/** Ends a page in every process, with the fragments that would bring its text back. */
export async function drop(runtime: Runtime, invalidator: Invalidator, page: Page, finding: Finding): Promise<void> {
  const { input } = finding
  for (const key of page.fragments) {
    if (await mayHoldChange(runtime, key, finding)) await invalidator.apply(planForgetFragment(key))
  }
  if (input !== undefined) await varyOn(runtime, page, `above:${input}`)
  await invalidator.apply(planReplaced(joinTarget(page.identity), [input === undefined ? page.key : page.baseKey]))
}

/** A fragment takes every page that holds it along, so one that is seen to lie outside the change is spared. */
async function mayHoldChange({ store, settings }: Runtime, customKey: string, finding: Finding): Promise<boolean> {
  const { stored, rendered } = finding
  // Only the status is known of such a render.
  if (rendered.body.length === 0) return false
  const identity = { origin: ANY_ORIGIN, method: FRAGMENT, path: '', query: '', customKey, version: settings.version }
  const fragment = await readEntry(store, baseKeyOf(identity))
  if (fragment?.kind !== 'page') return true
  const { body } = contentOf(fragment, settings.maxBodySize)
  return !stored.body.includes(body) || changedPart(stored.body, rendered.body, body.length).includes(body)
}

/** An index with no pages yet tells the other processes, one of which may be the next to render the URL. */
async function varyOn({ store, settings, foundInputs }: Runtime, page: Page, input: string): Promise<void> {
  const { baseKey, vary, lifetime } = page
  const found = [...new Set([...(foundInputs.get(baseKey) ?? []), input])]
  foundInputs.set(baseKey, found)
  const inputs = [...new Set([...inputsOf(vary), ...found])].sort()
  const fields = [...Object.keys(vary).filter((field) => !isInput(field)), ...inputs]
  await store.set(makeIndex(baseKey, fields, [], lifetime.deleteAt), Math.max(1, lifetime.deleteAt - settings.now()))
}
