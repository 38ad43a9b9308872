const WORDS =
  `the a of and to in is that for with server page query index table river winter garden coffee train morning
  build release window letter market bridge music quiet simple slow early careful write read measure travel cook`.split(
    /\s+/,
  )

/** Choices that are the same for the same seed. */
export function seededRandom(seed) {
  let state = seed
  const fraction = () => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0
    return state / 2 ** 32
  }
  const any = (list) => list[Math.floor(fraction() * list.length)]
  const weighted = (list, weightOf) => {
    let left = fraction() * list.reduce((sum, item, at) => sum + weightOf(item, at), 0)
    for (const [at, item] of list.entries()) {
      left -= weightOf(item, at)
      if (left < 0) return item
    }
    return list.at(-1)
  }
  const words = (length) => Array.from({ length }, () => any(WORDS)).join(' ')
  return {
    fraction,
    any,
    words,
    /** One of the keys, each as often as its value says. */
    byShare: (shares) => weighted(Object.keys(shares), (name) => shares[name]),
    /** Zipf's law: the nth is picked 1/n times as often as the first. */
    zipf: (list) => weighted(list, (_, at) => 1 / (at + 1)),
    markdown: () => Array.from({ length: 4 }, () => `## ${words(4)}\n\n${words(70)} *${words(3)}*.`).join('\n\n'),
  }
}
