export function trackViews(_app: unknown): void {}
