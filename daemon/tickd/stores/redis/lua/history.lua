-- records (hash by id) holds a line with how many slots were counted, a line with the task, and
-- the record. runs: and runs:TASK sort the ids by time.
local function drop(id)
  local stored = call('HGET', P .. 'records', id)
  if stored then call('ZREM', P .. 'runs:' .. string.match(stored, '^%d+\n([^\n]*)'), id) end
  call('HDEL', P .. 'records', id)
  call('HDEL', P .. 'outputs', id)
  call('ZREM', P .. 'runs:', id)
  return stored
end

--- save
-- runs to keep, outputs to keep; then for each: id, task, time, status, slots, end if ok, record,
-- output.
local now = digits(clock())
for at = 3, #ARGV, 8 do
  local id, task, time, status, slots, success, record, output = unpack(ARGV, at, at + 7)
  local counted = tonumber(string.match(call('HGET', P .. 'records', id) or '0', '^%d+'))
  if tonumber(slots) >= counted then -- Else a late copy of an earlier state.
    call('HSET', P .. 'records', id, slots .. '\n' .. task .. '\n' .. record)
    call('ZADD', P .. 'runs:', time, id)
    call('ZADD', P .. 'runs:' .. task, time, id)
    call('ZADD', P .. 'touched', now, task)
    if slots - counted > 0 then call('HINCRBY', P .. 'counts:' .. task, status, slots - counted) end
    if status ~= 'running' and status ~= 'skipped' then call('HSET', P .. 'last-run', task, record) end
    if success ~= '' then call('HSET', P .. 'last-success', task, success) end
    if output ~= '' and call('HSET', P .. 'outputs', id, output) == 1 then
      if call('RPUSH', P .. 'outputs:' .. task, id) > tonumber(ARGV[2]) then
        call('HDEL', P .. 'outputs', call('LPOP', P .. 'outputs:' .. task))
      end
    end
    local extra = ARGV[1] == '0' and 0 or call('ZCARD', P .. 'runs:' .. task) - ARGV[1]
    if extra > 0 then
      for _, old in ipairs(call('ZRANGE', P .. 'runs:' .. task, 0, math.min(extra, 100) - 1)) do
        drop(old)
      end
    end
  end
end

--- records
-- task, first, last.
local found = {}
for _, id in ipairs(call('ZREVRANGE', P .. 'runs:' .. ARGV[1], ARGV[2], ARGV[3])) do
  found[#found + 1] = call('HGET', P .. 'records', id) or nil
end
return found

--- summaries
-- first, last.
local found = {}
for _, task in ipairs(call('ZRANGE', P .. 'touched', ARGV[1], ARGV[2])) do
  found[#found + 1] = {
    task, call('HGETALL', P .. 'counts:' .. task),
    call('HGET', P .. 'last-run', task), call('HGET', P .. 'last-success', task),
  }
end
return found

--- expire
-- The life of a record, or 0; the life of a task without records.
local now = clock()
if ARGV[1] ~= '0' then
  local before = digits((now - ARGV[1]) * 1000)
  for _, id in ipairs(call('ZRANGEBYSCORE', P .. 'runs:', '-inf', before, 'LIMIT', 0, 5000)) do
    drop(id)
  end
end
local forgotten = digits(now - ARGV[2])
for _, task in ipairs(call('ZRANGEBYSCORE', P .. 'touched', '-inf', forgotten, 'LIMIT', 0, 10)) do
  for _, id in ipairs(call('ZRANGE', P .. 'runs:' .. task, 0, -1)) do drop(id) end
  call('DEL', P .. 'counts:' .. task, P .. 'outputs:' .. task)
  call('HDEL', P .. 'last-run', task)
  call('HDEL', P .. 'last-success', task)
  call('ZREM', P .. 'touched', task)
end
