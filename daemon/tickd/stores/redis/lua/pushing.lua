-- Adding new jobs. From ARGV[at] up to `stop`, for each run of like jobs: queue, delay, unique key,
-- gate, line ('delayed:', 'hidden:', or the end of a parking), count, and the jobs without their due.
-- Returns, for each run with a unique key, the id that has the key.
local function add_runs(at, stop, repeated)
  local now, holders = clock(), {}
  while at <= stop do
    local queue, delay, unique, gate, line, count = unpack(ARGV, at, at + 5)
    local due, first, last = digits(delay == '0' and now or now + delay), at + 6, at + 5 + count
    at = last + 1
    if unique ~= '' then
      local id = string.match(ARGV[first], '^[^\n]*')
      last = (repeated or call('HSETNX', P .. 'unique', unique, id) == 0) and 0 or first
      holders[#holders + 1] = call('HGET', P .. 'unique', unique) or id
    end
    local stamp, entry = due .. '\n', due .. '\n' .. queue .. '\n' .. gate
    for from = first, repeated and 0 or last, 500 do
      local jobs, entries = {false, false}, {false, false} -- Sized for one job: growing is slow.
      for i = from, math.min(from + 499, last) do
        local n = 2 * (i - from)
        jobs[n + 1], jobs[n + 2] = due, stamp .. ARGV[i]
        entries[n + 1], entries[n + 2] = string.match(ARGV[i], '^[^\n]*'), entry
      end
      if line == '' or line == '\t' then
        count_parked(gate .. line, queue, call('ZADD', hidden_parked(gate .. line, queue), unpack(jobs)))
      else
        call('ZADD', P .. line .. queue, unpack(jobs))
      end
      call('HSET', P .. 'index', unpack(entries))
      if wake(P .. 'bell:' .. queue) then call('SADD', P .. 'queues', queue) end
    end
  end
  return holders
end

-- ARGV begins with sender, serial and memory.
local function is_repeated()
  local sent = P .. 'sent:' .. ARGV[1]
  if (tonumber(call('GET', sent)) or 0) >= tonumber(ARGV[2]) then return true end
  call('SET', sent, ARGV[2], 'EX', ARGV[3])
  return false
end
