"""The atomic steps on stored models.

Each script takes KEYS: the catalog, the active version, the model, the turns, the forgotten users.
The turns hold the last one `issued` and `activated`, `pinned`, and `at:<version>` for each model that has served.
"""

# ARGV[2] is the seconds until an unfinished upload expires. Numbers and their pieces follow.
UPLOAD = """
if redis.call('HEXISTS', KEYS[1], ARGV[1]) == 1 and redis.call('EXISTS', KEYS[3]) == 1 then return 0 end
redis.call('HSET', KEYS[3], unpack(ARGV, 3))
return redis.call('EXPIRE', KEYS[3], ARGV[2])
"""
LIST = """
if redis.call('SCARD', KEYS[5]) > tonumber(ARGV[4]) then
    redis.call('UNLINK', KEYS[3])
    return -1
end
if redis.call('HEXISTS', KEYS[1], ARGV[1]) == 0 then
    -- A killed upload of the same parameters, with a longer `info`, may have left more pieces.
    for number = tonumber(ARGV[3]), redis.call('HLEN', KEYS[3]) - 1 do redis.call('HDEL', KEYS[3], number) end
end
if redis.call('HLEN', KEYS[3]) ~= tonumber(ARGV[3]) then return 0 end
redis.call('PERSIST', KEYS[3])
redis.call('HSET', KEYS[1], ARGV[1], ARGV[2])
return 1
"""
AMEND = "return redis.call('HEXISTS', KEYS[1], ARGV[1]) == 1 and redis.call('HSET', KEYS[1], ARGV[1], ARGV[2]) or 0"
NEXT_TURN = """
local turns = redis.call('HMGET', KEYS[4], 'issued', 'activated')
local turn = math.max(tonumber(turns[1]) or 0, tonumber(turns[2]) or 0) + 1
redis.call('HSET', KEYS[4], 'issued', turn)
return turn
"""
ACTIVATE = """
local version, turn, manner, before = ARGV[1], ARGV[2], ARGV[3], redis.call('GET', KEYS[2])
if redis.call('HEXISTS', KEYS[1], version) == 0 then return -1 end
if (tonumber(redis.call('HGET', KEYS[4], 'activated')) or 0) > tonumber(turn) then return 0 end
if manner == 'refit' and redis.call('HGET', KEYS[4], 'pinned') == '1' then return 0 end
if before and manner == 'rollback' then
    redis.call('HDEL', KEYS[4], 'at:' .. before)
elseif before then
    redis.call('HSETNX', KEYS[4], 'at:' .. before, 0)
end
local pinned = (manner == 'pin' or manner == 'rollback') and 1 or 0
redis.call('HSET', KEYS[4], 'activated', turn, 'at:' .. version, turn, 'pinned', pinned)
redis.call('SET', KEYS[2], version)
return 1
"""
# ARGV[2] is the version that takes its place, '' for none, or 'unless active'.
DELETE = """
local heir, active = ARGV[2], redis.call('GET', KEYS[2]) == ARGV[1]
if heir == 'unless active' then
    if active then return 0 end
elseif redis.call('HEXISTS', KEYS[1], heir) == 1 then
    local served = redis.call('HGET', KEYS[4], 'at:' .. ARGV[1])
    if served then redis.call('HSET', KEYS[4], 'at:' .. heir, served) end
    if active then redis.call('SET', KEYS[2], heir) end
elseif active then
    redis.call('UNLINK', KEYS[2])
    redis.call('HDEL', KEYS[4], 'pinned')
end
redis.call('HDEL', KEYS[1], ARGV[1])
redis.call('HDEL', KEYS[4], 'at:' .. ARGV[1])
return redis.call('UNLINK', KEYS[3])
"""
