/** Past one of these a page is served unstored. */
export const limits = {
  /** Characters in a key: origin, path, query, `suffix`, `user` and the cookies in `cookies.vary`. */
  keyLength: 8192,
  tagsPerPage: 10_000,
  tagLength: 1024,
  filesPerPage: 2000,
  /** Combinations of `Vary` header values under one key. */
  variantsPerUrl: 512,
} as const
