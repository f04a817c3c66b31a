-- A failed job is in the hash `failed`, and its error and traceback in `failed-why`, as JSON.
-- `failed-at:` has all their ids by time, and failed-at:Q those of one queue.
-- uses counting parking index search
local FAILED, WHY, BY_TIME = P .. 'failed', P .. 'failed-why', P .. 'failed-at:'

local function append(lists, key, value)
  lists[key] = lists[key] or {}
  table.insert(lists[key], value)
end

-- Here and below, one call takes all the jobs, since a call costs more than its work on one.
local function remove(ids, jobs)
  if #ids == 0 then return 0 end
  local by_queue = {}
  for at, held in ipairs(jobs or call('HMGET', FAILED, unpack(ids))) do
    if held then append(by_queue, string.match(held, '^[^\n]*'), ids[at]) end
  end
  call('ZREM', BY_TIME, unpack(ids))
  for queue, of_queue in pairs(by_queue) do call('ZREM', BY_TIME .. queue, unpack(of_queue)) end
  call('HDEL', WHY, unpack(ids))
  return call('HDEL', FAILED, unpack(ids))
end

-- Runs the change once for a token, and gives a repeat the same answer.
local function once(token, change)
  local answer = tonumber(call('GET', P .. 'answer:' .. token))
  if not answer then
    write_although_full() -- Retrying only moves jobs, and the others free memory.
    answer = change()
    call('SET', P .. 'answer:' .. token, answer, 'EX', 60)
  end
  return answer
end

--- newest
-- queue; the time and id of the last job that was looked at, or two empty words; words to look for.
-- Returns the same two for the next page, and each job that was found, followed by its error.
local set, first, found = BY_TIME .. ARGV[1], 0, {}
if ARGV[2] ~= '' then
  first = call('ZCOUNT', set, '(' .. ARGV[2], '+inf')
  for _, id in ipairs(call('ZRANGEBYSCORE', set, ARGV[2], ARGV[2])) do
    if id >= ARGV[3] then first = first + 1 end
  end
end
local ids = call('ZREVRANGE', set, first, first + 499)
if #ids == 0 then return {{}, {}} end
local whys = call('HMGET', WHY, unpack(ids))
for at, held in ipairs(call('HMGET', FAILED, unpack(ids))) do
  if held then
    -- Most errors have no escapes, and then the traceback need not be decoded.
    local error = string.match(whys[at], '^%["([^"\\]*)"') or cjson.decode(whys[at])[1]
    if has_words(held .. error, 4) then found[#found + 1], found[#found + 2] = held, error end
  end
end
return {{call('ZSCORE', set, ids[#ids]), ids[#ids]}, found}

--- find
local held = call('HGET', FAILED, ARGV[1])
return held and {held, call('HGET', WHY, ARGV[1])}

--- retry
-- token, ids.
return once(ARGV[1], function()
  local now, ids, jobs, results, lines, entries, queues = digits(clock()), {}, {}, {}, {}, {}, {}
  for at, held in ipairs(ARGV[2] and call('HMGET', FAILED, unpack(ARGV, 2)) or {}) do
    local id = ARGV[at + 1]
    local queue, from, unique, gate, terms =
      string.match(held or '', '^([^\n]*)\n%d+\n[^\n]+\n%d+\n[^\n]*\n()([^\n]*)\n([^\n]*)\n%d+\n(%+?)')
    if queue and (unique == '' or call('HSETNX', P .. 'unique', unique, id) == 1) then
      local job, n = now .. '\n' .. id .. '\n0\n0 0 0\n' .. string.sub(held, from), #ids + 1
      local line = terms == '' and P .. 'delayed:' .. queue or line_of(queue, job)
      append(lines, line, now)
      append(lines, line, job)
      entries[2 * n - 1], entries[2 * n] = id, now .. '\n' .. queue .. '\n' .. gate
      ids[n], jobs[n], results[n], queues[queue] = id, held, P .. 'result:' .. id, true
      if terms ~= '' then count_retry(terms_of(job), id) end
    end
  end
  if #ids == 0 then return 0 end
  for line, words in pairs(lines) do call('ZADD', line, unpack(words)) end
  call('HSET', INDEX, unpack(entries))
  call('DEL', unpack(results))
  for queue in pairs(queues) do wake(P .. 'bell:' .. queue) end
  return remove(ids, jobs)
end)

--- forget
-- token, ids.
return once(ARGV[1], function() return remove({unpack(ARGV, 2)}) end)

--- prune
-- token, age, how many at most.
return once(ARGV[1], function()
  local before = digits(clock() - ARGV[2])
  return remove(call('ZRANGEBYSCORE', BY_TIME, '-inf', before, 'LIMIT', 0, ARGV[3]))
end)
