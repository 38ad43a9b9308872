// The package ships no types.
declare module 'koa-csrf' {
  import type { Middleware } from 'koa'

  const Csrf: new (options?: { disableQuery?: boolean }) => Middleware
  export default Csrf
}
