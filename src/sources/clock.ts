/** A date this close to the present is taken to have come from the app's clock. */
const NEAR_MS = 10_000
/** Today's date is taken for its midnight in UTC, which is up to this far from the present, whatever the app's zone. */
const TODAY_MS = 36 * 3_600_000
/** Every zone's midnight falls on a quarter of an hour. */
const QUARTER_HOUR_MS = 900_000

/** Whether one of them is the present time, or may be the first or last second of today. */
export function hasPresent(instants: readonly number[], now: number): boolean {
  for (const instant of instants) {
    const distance = Math.abs(instant - now)
    if (distance <= NEAR_MS || (distance <= TODAY_MS && (instant + 1000) % QUARTER_HOUR_MS <= 1000)) return true
  }
  return false
}
