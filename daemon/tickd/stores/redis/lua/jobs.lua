-- A job is one string: a line for each field, and then its payload.
--   due (13 digits) / id / attempts / "spent crashes bounces" / unique key / gate / width / payload
-- It is in one of: ready:Q (list), delayed:Q and parked:GATE:Q (sorted by due), running (hash by
-- owner) and failed (hash by id). In the last two, a line with its queue stands before it.
-- claims.lua takes jobs from their queues, and settles them.

--- push
-- sender, serial, memory; then for each run of like jobs: queue, delay, unique key, count, and the
-- jobs without their due. Returns, for each run with a unique key, the id that has the key.
local sent = P .. 'sent:' .. ARGV[1]
local repeated = (tonumber(call('GET', sent)) or 0) >= tonumber(ARGV[2])
if not repeated then call('SET', sent, ARGV[2], 'EX', ARGV[3]) end
local now, holders, at = clock(), {}, 4
while ARGV[at] do
  local queue, due, unique, count = ARGV[at], now + ARGV[at + 1], ARGV[at + 2], tonumber(ARGV[at + 3])
  local first, last = at + 4, at + 3 + count
  at = last + 1
  if unique ~= '' then
    local id = string.match(ARGV[first], '^[^\n]*')
    last = (repeated or call('HSETNX', P .. 'unique', unique, id) == 0) and 0 or first
    holders[#holders + 1] = call('HGET', P .. 'unique', unique) or id
  end
  local stamp, was_empty = digits(due) .. '\n', false
  for from = first, repeated and 0 or last, 500 do
    local jobs = {}
    for i = from, math.min(from + 499, last) do
      if due > now then jobs[#jobs + 1] = digits(due) end
      jobs[#jobs + 1] = stamp .. ARGV[i]
    end
    if due > now then
      call('ZADD', P .. 'delayed:' .. queue, unpack(jobs))
      was_empty = true
    elseif call('RPUSH', P .. 'ready:' .. queue, unpack(jobs)) == #jobs then
      was_empty = true
    end
  end
  -- Otherwise a worker has been woken already, and passes that on.
  if was_empty then
    call('SADD', P .. 'queues', queue)
    wake(P .. 'bell:' .. queue)
  end
end
return holders

--- swap
-- A busy worker's usual step, in fewer commands: one plain job done, the next of the same queue
-- taken. owner, queue, "\nid\nattempts\n" of the job that is done; then the queues before that one.
-- Returns nothing, with nothing changed, if it is not that simple.
local owner, queue = ARGV[1], ARGV[2]
local held = call('HGET', P .. 'running', owner)
local at = #queue + 15
if not held or string.sub(held, at, at + #ARGV[3] - 1) ~= ARGV[3] then return end
if not string.find(held, '^[^\n]*\n\n\n', at + #ARGV[3]) then return end -- It has a key or a gate.
for i = 4, #ARGV do
  if call('EXISTS', P .. 'ready:' .. ARGV[i], P .. 'delayed:' .. ARGV[i]) > 0 then return end
end
local delayed = P .. 'delayed:' .. queue
if call('EXISTS', delayed) == 1 and call('ZCOUNT', delayed, '-inf', digits(clock())) > 0 then return end
local job = call('LPOP', P .. 'ready:' .. queue)
if not job then return end
if not string.find(job, '^%d+\n[^\n]+\n%d+\n%d+ %d+ %d+\n[^\n]*\n\n0\n') then
  call('LPUSH', P .. 'ready:' .. queue, job)
  return
end
held = queue .. '\n' .. job
call('HSET', P .. 'running', owner, held)
call('HINCRBY', P .. 'processed', queue, '1')
return held

--- renew
-- lease, owners.
write_although_full()
local until_ = digits(clock() + ARGV[1])
for i = 2, #ARGV do call('ZADD', P .. 'leases', until_, ARGV[i]) end

--- retire
if call('HEXISTS', P .. 'running', ARGV[1]) == 0 then call('ZREM', P .. 'leases', ARGV[1]) end

--- abandoned
-- If nobody has asked for a while, the server was away and nobody could renew either. The owners
-- then get a moment to do so, during which the answer is nil.
write_although_full()
local now, found = clock(), {}
local asked = tonumber(call('GETSET', P .. 'swept', digits(now))) or now
if now - asked > tonumber(ARGV[1]) then call('SET', P .. 'grace', '', 'PX', ARGV[1]) end
for _, owner in ipairs(call('ZRANGEBYSCORE', P .. 'leases', '-inf', digits(now), 'LIMIT', 0, 500)) do
  local held = call('HGET', P .. 'running', owner)
  if held then found[#found + 1] = {owner, held} else call('ZREM', P .. 'leases', owner) end
end
if #found > 0 and call('EXISTS', P .. 'grace') == 1 then return end
return found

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
