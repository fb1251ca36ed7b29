-- A batch of steps, in format 1. Each step's writes are made only if what it read is still there.
-- All keys share one hash tag, so on a cluster they are in one slot.
--
-- KEYS     the digest key; all entries by expiry; the spare ones by expiry; then the entries in use
-- ARGV     the digest key that the steps used; the limit on entries; the time after which the proxy
--          will have given up; the steps, as MessagePack
-- A step   {reads, writes}. A read is {index in KEYS, value or ""}. A write is {index, value, life, spare}.
-- Returns  {time, entries, 1 if there was no digest key, the digest key, outcomes}. An outcome is
--          "done", "full", or the values that the step should have read. A late batch has none.
-- Times are in milliseconds, on this server's clock.

local all, spare = KEYS[2], KEYS[3]
local capacity, deadline = tonumber(ARGV[2]), tonumber(ARGV[3])
local clock = redis.call("TIME")
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)

local agreed = redis.call("GET", KEYS[1])
local fresh = agreed and 0 or 1
if not agreed then
    agreed = ARGV[1]
    redis.call("SET", KEYS[1], agreed)
end
local size = redis.call("ZCOUNT", all, now, "+inf")

-- Push out spare entries, but not the step's own. False if there were too few.
local function make_room(excess, own, count)
    local victims = {}
    for _, key in ipairs(redis.call("ZRANGEBYSCORE", spare, now, "+inf", "LIMIT", 0, math.min(excess, 1000) + count)) do
        if #victims < excess and not own[key] then
            victims[#victims + 1] = key
        end
    end
    if #victims > 0 then
        redis.call("DEL", unpack(victims))
        redis.call("ZREM", all, unpack(victims))
        redis.call("ZREM", spare, unpack(victims))
        size = size - #victims
    end
    return #victims == excess
end

local latest = {}

local function list(index, key, expires)
    redis.call("ZADD", index, expires, key)
    latest[index] = math.max(latest[index] or 0, expires)
end

-- Steps on one key keep their order: when one must decide again, so must those behind it.
local contested = {}

local function step(reads, writes)
    local found, exists, same = {}, {}, true
    for at, read in ipairs(reads) do
        found[at] = redis.call("GET", KEYS[read[1]]) or ""
        exists[read[1]] = found[at] ~= ""
        same = same and found[at] == read[2] and not contested[read[1]]
    end
    if not same then
        for _, read in ipairs(reads) do
            contested[read[1]] = true
        end
        return found
    end
    local needed, own = 0, {}
    for _, write in ipairs(writes) do
        local index = write[1]
        if exists[index] == nil then
            exists[index] = redis.call("EXISTS", KEYS[index]) == 1
        end
        needed = needed + (exists[index] and 0 or 1)
        own[KEYS[index]] = true
    end
    if needed > 0 and size + needed > capacity and not make_room(size + needed - capacity, own, #writes) then
        return "full"
    end
    size = size + needed
    for _, write in ipairs(writes) do
        local key = KEYS[write[1]]
        redis.call("SET", key, write[2], "PX", write[3])
        list(all, key, now + write[3])
        if write[4] then
            list(spare, key, now + write[3])
        elseif exists[write[1]] then
            redis.call("ZREM", spare, key)
        end
    end
    return "done"
end

local steps, outcomes = cmsgpack.unpack(ARGV[4]), {}
if agreed == ARGV[1] and now <= deadline then
    for at, each in ipairs(steps) do
        outcomes[at] = step(each[1], each[2])
    end
end

-- This comes last, because a script that has once written is no longer held to `maxmemory`.
for index, expires in pairs(latest) do
    if redis.call("PTTL", index) < expires - now then
        redis.call("PEXPIRE", index, expires - now)
    end
end
for _, index in ipairs({ all, spare }) do
    local expired = redis.call("ZCOUNT", index, "-inf", now - 1)
    if expired > 0 then
        redis.call("ZREMRANGEBYRANK", index, 0, math.min(expired, 1000 + 4 * #KEYS) - 1)
    end
end
return { now, size, fresh, agreed, outcomes }
