/**
 * `target[name] = method`, for objects that live for one request. V8 puts a function literal that is assigned straight to
 * a property in the old generation, where it keeps the whole request alive until the next full collection.
 */
export function setMethod<Target, Name extends keyof Target>(target: Target, name: Name, method: Target[Name]): void {
  target[name] = method
}
