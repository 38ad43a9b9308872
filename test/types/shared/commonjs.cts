import pagekeep = require('pagekeep')

pagekeep.responseCache({ ttl: '5m' })
// @ts-expect-error: options are checked through `require` too
pagekeep.responseCache({ ttl: true })
