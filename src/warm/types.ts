export interface WarmOptions {
  baseUrl?: string | URL | undefined
}

export interface WarmResult {
  results: unknown[]
}
