-- A job is one string: a line for each field, and then its payload.
--   due (13 digits) / id / attempts / "spent crashes bounces" / unique key / gate / width / payload
-- It is in one of these. In the last two, a line with its queue stands before it.
--   delayed:Q      sorted by due: every waiting job, also one that is due already
--   parked:GATE:Q  the same, for those that met a full gate
--   ready:Q        a list, which only 0.1.0 adds to; it cannot be searched, so jobs are moved out
--   running        a hash by place
--   failed         a hash by id
-- The hash `index` has, by id, a running job's place, or a waiting one's due, queue and gate.
-- An owner's lease is in `leases`. If it has used several places it is in `leases-many` too, since
-- 0.1.0 drops a lease from the first once it has seen to one place.

--- push
-- sender, serial, memory; then for each run of like jobs: queue, delay, unique key, gate, count,
-- and the jobs without their due. Returns, for each run with a unique key, the id that has the key.
local sent = P .. 'sent:' .. ARGV[1]
local repeated = (tonumber(call('GET', sent)) or 0) >= tonumber(ARGV[2])
if not repeated then call('SET', sent, ARGV[2], 'EX', ARGV[3]) end
local now, holders, at = clock(), {}, 4
while ARGV[at] do
  local queue, delay, unique, gate, count = unpack(ARGV, at, at + 4)
  local due, first, last = digits(delay == '0' and now or now + delay), at + 5, at + 4 + count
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
    call('ZADD', P .. 'delayed:' .. queue, unpack(jobs))
    call('HSET', P .. 'index', unpack(entries))
    if wake(P .. 'bell:' .. queue) then call('SADD', P .. 'queues', queue) end
  end
end
return holders

--- swap
-- The usual step of a busy worker with one place, in half the time: a plain job is done, and the
-- next of its queue is taken. place, queue, id and "\nid\nattempts\n" of the job, a time that has
-- passed; then the queues before that one. Returns nothing, with nothing changed, if it is not
-- that simple.
local place, queue, running, index = ARGV[1], ARGV[2], P .. 'running', P .. 'index'
local held, at = call('HGET', running, place), #queue + 15
if not held or string.sub(held, at, at + #ARGV[4] - 1) ~= ARGV[4] then return end
if not string.find(held, '^[^\n]*\n\n\n', at + #ARGV[4]) then return end -- It has a key or a gate.
for i = 6, #ARGV do
  if call('EXISTS', P .. 'ready:' .. ARGV[i], P .. 'delayed:' .. ARGV[i]) > 0 then return end
end
if call('EXISTS', P .. 'ready:' .. queue) == 1 then return end
local job, score = unpack(call('ZPOPMIN', P .. 'delayed:' .. queue))
if not job then return end
local due, id = string.match(job, '^(%d+)\n([^\n]+)\n%d+\n%d+ %d+ %d+\n[^\n]*\n\n0\n')
if not due or tonumber(due) > tonumber(ARGV[5]) then
  call('ZADD', P .. 'delayed:' .. queue, score, job)
  return
end
held = queue .. '\n' .. job
call('HSET', running, place, held)
call('HDEL', index, ARGV[3])
call('HSET', index, id, place)
call('HINCRBY', P .. 'processed', queue, '1')
call('INCR', P .. 'ended')
return held

--- wake
write_although_full()
wake(ARGV[1])

--- stats
local now, running, rows = clock(), {}, {}
for _, held in ipairs(call('HVALS', P .. 'running')) do
  local queue = string.match(held, '^[^\n]*')
  running[queue] = (running[queue] or 0) + 1
end
local gates = call('SMEMBERS', P .. 'gated')
for _, queue in ipairs(call('SMEMBERS', P .. 'queues')) do
  local delayed = P .. 'delayed:' .. queue
  local late = call('ZCOUNT', delayed, '-inf', digits(now))
  local ready, oldest = late + call('LLEN', P .. 'ready:' .. queue), now
  local function consider(job)
    if job and due_of(job) > 0 then oldest = math.min(oldest, due_of(job)) end
  end
  consider(call('LINDEX', P .. 'ready:' .. queue, 0))
  consider(call('ZRANGE', delayed, 0, 0)[1])
  for _, gate in ipairs(gates) do
    ready = ready + call('ZCARD', P .. 'parked:' .. gate .. ':' .. queue)
    consider(call('ZRANGE', P .. 'parked:' .. gate .. ':' .. queue, 0, 0)[1])
  end
  rows[#rows + 1] = {
    queue, ready, call('ZCARD', delayed) - late, running[queue] or 0,
    call('ZCARD', P .. 'failed-at:' .. queue), now - oldest,
    tonumber(call('HGET', P .. 'processed', queue)) or 0,
    tonumber(call('HGET', P .. 'failures', queue)) or 0,
  }
end
return rows

--- sample_due
-- Returns the time to the first who asks in a minute.
local now = clock()
return call('SET', P .. 'sampled:' .. digits(now / 60000), '', 'NX', 'EX', 120) and now

--- samples
return call('ZRANGEBYSCORE', P .. 'samples', digits(clock() - ARGV[1]), '+inf')
