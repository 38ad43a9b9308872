import type { Core } from '../../core/core.ts'
import { PRISMA_GLOBAL } from '../../model/known-sources.ts'
import { shared } from '../../support/shared.ts'
import type { Context } from '../../tracking/context.ts'
import { storage } from '../../tracking/storage.ts'
import { batchedContexts } from '../operation.ts'
import { warnings } from './warnings.ts'

/** What Prisma's `client.$extends` takes. */
export interface PrismaExtension {
  readonly name: string
  readonly query: {
    $allOperations<Args, Result>(operation: { args: Args; query(args: Args): PromiseLike<Result> }): Promise<Result>
  }
}

/**
 * Prisma gathers the `findUnique` and `$transaction([…])` calls of one tick, and sends them from the first caller's
 * context. Nothing tells whose they were, so each read counts for every request that is then waiting for Prisma.
 */
const hooks: PrismaExtension['query'] = {
  async $allOperations({ args, query }) {
    const context = storage.getStore() as Context | undefined
    if (!context) return query(args)
    batchedContexts.set(context, (batchedContexts.get(context) ?? 0) + 1)
    try {
      return await query(args)
    } finally {
      const left = (batchedContexts.get(context) ?? 1) - 1
      if (left > 0) batchedContexts.set(context, left)
      else batchedContexts.delete(context)
    }
  },
}

const extension = shared('sql.prisma', () => ({ isInUse: false }))

export const prismaExtension: PrismaExtension = {
  name: 'pagekeep',
  get query() {
    extension.isInUse = true
    return hooks
  },
}

/**
 * To be called when a page is stored, by which time the app has made its client.
 *
 * @internal
 */
export function warnOfBarePrisma({ reporter }: Core): void {
  if (extension.isInUse || Reflect.get(globalThis, PRISMA_GLOBAL) !== true) return
  reporter.warn(warnings.PAGEKEEP_SQL_PRISMA())
}
