-- uses counting parking index

local function read(id)
  local held = call('HGET', P .. 'failed', id)
  return held and {held, call('HGET', P .. 'failed-why', id)}
end

local function remove(id)
  local held = call('HGET', P .. 'failed', id)
  call('ZREM', P .. 'failed-at:', id)
  if not held then return 0 end
  call('HDEL', P .. 'failed', id)
  call('HDEL', P .. 'failed-why', id)
  call('ZREM', P .. 'failed-at:' .. string.match(held, '^[^\n]*'), id)
  return 1
end

-- Runs the change once for a token, and gives a repeat the same answer.
local function once(token, change)
  local answer = tonumber(call('GET', P .. 'answer:' .. token))
  if not answer then
    answer = change()
    call('SET', P .. 'answer:' .. token, answer, 'EX', 60)
  end
  return answer
end

--- newest
-- queue, first, last.
local found = {}
for _, id in ipairs(call('ZREVRANGE', P .. 'failed-at:' .. ARGV[1], ARGV[2], ARGV[3])) do
  found[#found + 1] = read(id) or nil
end
return found

--- find
return read(ARGV[1])

--- retry
return once(ARGV[1], function()
  local id = ARGV[2]
  local held = call('HGET', P .. 'failed', id)
  if not held then return 0 end
  local queue, rest = string.match(held, '^([^\n]*)\n%d+\n[^\n]+\n%d+\n[^\n]*\n(.*)$')
  local unique = string.match(rest, '^[^\n]*')
  if unique ~= '' and call('HSETNX', P .. 'unique', unique, id) == 0 then return 0 end
  local job = digits(clock()) .. '\n' .. id .. '\n0\n0 0 0\n' .. rest
  add_waiting(queue, job)
  count_retry(terms_of(job), id)
  call('DEL', P .. 'result:' .. id)
  wake(P .. 'bell:' .. queue)
  return remove(id)
end)

--- forget
return once(ARGV[1], function() return remove(ARGV[2]) end)

--- prune
-- token, age, how many at most.
return once(ARGV[1], function()
  local before = digits(clock() - ARGV[2])
  local ids = call('ZRANGEBYSCORE', P .. 'failed-at:', '-inf', before, 'LIMIT', 0, ARGV[3])
  for _, id in ipairs(ids) do remove(id) end
  return #ids
end)
