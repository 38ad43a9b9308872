/** `folder/**`, or the same with `/*.ext` after it for files of one extension. */
export const TREE = /(?:^|[\\/])\*\*(?:[\\/]\*(\.[^\\/]+))?$/
