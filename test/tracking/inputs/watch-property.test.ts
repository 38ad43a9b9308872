import { expect, test } from 'vitest'
import { watchToken } from '../../../src/tracking/inputs/watch-property.ts'

function watched(holder) {
  const used = []
  const getter = watchToken(holder, 'csrf', (token) => used.push(token))
  return { holder, used, getter }
}

test('requests share a getter, and never a token', () => {
  const [ann, bob] = [watched({ csrf: 'ann' }), watched({})]
  bob.holder.csrf = () => 'bob'

  expect([ann.holder.csrf, bob.holder.csrf()]).toEqual(['ann', 'bob'])
  expect([ann.used, bob.used]).toEqual([['ann'], ['bob']])
  expect(ann.getter).toBe(bob.getter)
})

test.for([
  ['the same object', (holder) => holder],
  ['an heir', (holder) => Object.create(holder)],
])('a second watch on %s reports to both', ([, derive]) => {
  const first = watched({ csrf: 'token' })
  const second = watched(derive(first.holder))

  expect(second.holder.csrf).toBe('token')
  expect([first.used, second.used]).toEqual([['token'], ['token']])
})

test('a copy of the object holds the token and nothing of the watch', () => {
  const { holder, used } = watched({})
  expect(Reflect.ownKeys({ ...holder })).toEqual([])

  holder.csrf = 'token'

  expect(Reflect.ownKeys({ ...holder })).toEqual(['csrf'])
  expect(used).toEqual(['token'])
})
