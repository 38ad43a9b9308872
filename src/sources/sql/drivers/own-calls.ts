/** Tells a patched method that it is being called by us, or from within a call that is already watched. */
export class OwnCalls<Note extends object = object> {
  /** The note of the `run` that is under way, if one is. */
  current: Partial<Note> | undefined

  run<Value>(work: () => Value, note: Partial<Note> = {}): Value {
    const before = this.current
    this.current = note
    try {
      return work()
    } finally {
      this.current = before
    }
  }
}
