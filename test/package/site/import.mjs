import { responseCache } from 'pagekeep'
import visitTwice from './visit-twice.cjs'

await visitTwice(responseCache)
