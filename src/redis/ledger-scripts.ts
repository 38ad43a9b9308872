import { ledgerLimits } from '../invalidation/ledger.ts'
import { script } from './script.ts'

const LEDGER_FORMAT = 1

/*
 * The ledger is one sorted set, so it is evicted whole or not at all. Each kind of record has its own band of scores,
 * in which the records lie in the order of their revisions; docs/redis.md has the layout. Replies hold only strings,
 * integers and arrays, which are the same in RESP2 and RESP3.
 *
 * Every script starts by loading the head. ARGV[1] is random, in case a new epoch is needed.
 */
const LOAD_HEAD = `
local key = KEYS[1]
local BAND = 1e15
local NAMES, SELECTORS, SLOTS = 0, BAND, 2 * BAND
local function whole(number) return string.format('%.0f', number) end

local function field(info, name)
  local _, last = string.find(info, '\\n' .. name .. ':', 1, true)
  if not last then error('INFO does not give ' .. name) end
  return string.match(info, '^%w+', last + 1)
end

local replication = redis.call('INFO', 'replication')
if field(replication, 'role') ~= 'master' then
  return redis.error_reply('READONLY the server is a replica, and may have missed invalidations')
end
local server = field(redis.call('INFO', 'server'), 'run_id') .. '/' .. field(replication, 'master_replid')

local first = redis.pcall('ZRANGE', key, 0, 0)
if first.err and not string.find(first.err, 'WRONGTYPE', 1, true) then return first end
local writer, epoch, revision, floor = string.match(first[1] or '', '^v${LEDGER_FORMAT} (%S+) (%x+) (%d+) (%d+)$')
revision, floor = tonumber(revision), tonumber(floor)

local function saveHead()
  redis.call('ZREMRANGEBYSCORE', key, 0, 0)
  redis.call('ZADD', key, 0, table.concat({ 'v${LEDGER_FORMAT}', server, epoch, whole(revision), whole(floor) }, ' '))
end

local function startEpoch()
  epoch, revision, floor = string.sub(redis.sha1hex(ARGV[1] .. server), 1, 32), revision or 0, 0
  redis.call('UNLINK', key)
  saveHead()
end

-- Another server, or this one before a restart, may have taken invalidations that are not in this copy.
if writer ~= server then startEpoch() end
`

export const headScript = script(`${LOAD_HEAD}
return { epoch, revision }
`)

/** Takes the revision after which selectors are wanted, then the names. */
export const readScript = script(`${LOAD_HEAD}
local function marked(member)
  return tonumber(redis.call('ZSCORE', key, member) or 0) % BAND
end

local revisions = {}
for at = 3, #ARGV do
  revisions[at - 2] = math.max(marked('name ' .. ARGV[at]), marked('slot ' .. ARGV[at]))
end
local selectors = redis.call('ZRANGEBYSCORE', key, '(' .. whole(SELECTORS + ARGV[2]), '(' .. whole(SLOTS))
return { epoch, revision, floor, revisions, selectors }
`)

/** Takes 'reset' or 'keep', the number of names, the number of slots, and then the names, slots and selectors. */
export const recordScript = script(`${LOAD_HEAD}
if ARGV[2] == 'reset' then startEpoch() end
revision = revision + 1

local lastName = 4 + ARGV[3]
local lastSlot = lastName + ARGV[4]
local function add(band, prefix, from, to)
  local score = whole(band + revision)
  for at = from, to do redis.call('ZADD', key, score, prefix .. ARGV[at]) end
end
add(NAMES, 'name ', 5, lastName)
add(SLOTS, 'slot ', lastName + 1, lastSlot)
add(SELECTORS, 'selector ' .. whole(revision) .. ' ', lastSlot + 1, #ARGV)

local function trim(band, limit)
  local excess = redis.call('ZCOUNT', key, '(' .. whole(band), '(' .. whole(band + BAND)) - limit
  if excess <= 0 then return end
  local from = redis.call('ZCOUNT', key, 0, whole(band))
  local to = from + excess - 1
  floor = math.max(floor, redis.call('ZRANGE', key, to, to, 'WITHSCORES')[2] - band)
  -- Redis does not undo a script that fails, so the floor rises before the records go.
  saveHead()
  redis.call('ZREMRANGEBYRANK', key, from, to)
end
trim(NAMES, ${ledgerLimits.names})
trim(SELECTORS, ${ledgerLimits.selectors})
saveHead()
return revision
`)
