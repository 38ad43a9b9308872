export function fakeClock(start = Date.UTC(2030, 0, 1)) {
  let time = start
  return {
    now: () => time,
    advance(milliseconds) {
      time += milliseconds
    },
  }
}

/** Holds code at `await gate.wait()` until the test calls `open()`. `reached` resolves when the first caller arrives. */
export function barrier() {
  let open
  let arrive
  const opened = new Promise((resolve) => {
    open = resolve
  })
  const reached = new Promise((resolve) => {
    arrive = resolve
  })
  return {
    reached,
    open,
    wait() {
      arrive()
      return opened
    },
  }
}

/** Resolves with the cache's next such event that passes `test`. */
export function nextEvent(cache, name, test = () => true) {
  return new Promise((resolve) => cache.on(name, (event) => test(event) && resolve(event)))
}
