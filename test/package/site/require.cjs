const { responseCache } = require('pagekeep')
const visitTwice = require('./visit-twice.cjs')

visitTwice(responseCache)
