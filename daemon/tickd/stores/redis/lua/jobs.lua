-- A job is one string: a line for each field, and then its payload.
--   due (13 digits) / id / attempts / "spent crashes bounces" / unique key / gate / width / payload
-- It is in one of: ready:Q (list), delayed:Q and parked:GATE:Q (sorted by due), running (hash by
-- owner) and failed (hash by id). In the last two, a line with its queue stands before it.
local HEAD = '^(%d+)\n([^\n]+)\n(%d+)\n%d+ %d+ %d+\n([^\n]*)\n([^\n]*)\n(%d+)\n()'

local function split(held)
  local at = string.find(held, '\n', 1, true)
  return string.sub(held, 1, at - 1), string.sub(held, at + 1)
end

-- A full server refuses a script only at its first write, and only if that one takes memory.
local function write_although_full()
  call('DEL', P)
end

local function due_of(job)
  return tonumber(string.sub(job, 1, 13)) or 0
end

local function place(queue, job, due, now)
  if due > now then
    call('ZADD', P .. 'delayed:' .. queue, digits(due), job)
  else
    call('RPUSH', P .. 'ready:' .. queue, job)
  end
  ring(P .. 'bell:' .. queue)
end

-- Let one job of each queue try the gate again: some queue may have no worker.
local function open_gate(gate)
  if call('HINCRBY', P .. 'gates', gate, -1) <= 0 then call('HDEL', P .. 'gates', gate) end
  for _, queue in ipairs(call('SMEMBERS', P .. 'queues')) do
    local job = call('ZPOPMIN', P .. 'parked:' .. gate .. ':' .. queue)[1]
    if job then
      call('LPUSH', P .. 'ready:' .. queue, job)
      ring(P .. 'bell:' .. queue)
    end
  end
end

-- The outcome starts at ARGV[at]: kind, id, attempt, keep, result; then, unless it is done:
-- counters, delay, why. The first write frees memory, so that a full server can still be drained.
local function settle(owner, held, at, now)
  local queue, job = split(held)
  local _, id, attempts, unique, gate, width, start = string.match(job, HEAD)
  local kind, attempt = ARGV[at], ARGV[at + 2]
  if id ~= ARGV[at + 1] or attempts + 1 ~= tonumber(attempt) then return false end
  call('HDEL', P .. 'running', owner)
  if gate ~= '' then open_gate(gate) end
  if kind == 'done' then
    call('HINCRBY', P .. 'processed', queue, 1)
  else
    local due = now + ARGV[at + 6]
    local fields = {digits(due), id, attempt, ARGV[at + 5], unique, gate, width, string.sub(job, start)}
    job = table.concat(fields, '\n')
    if kind == 'again' then
      place(queue, job, due, now)
      return true
    end
    call('HSET', P .. 'failed', id, queue .. '\n' .. job)
    call('HSET', P .. 'failed-why', id, ARGV[at + 7])
    call('ZADD', P .. 'failed-at:', digits(now), id)
    call('ZADD', P .. 'failed-at:' .. queue, digits(now), id)
    call('HINCRBY', P .. 'failures', queue, 1)
  end
  if unique ~= '' and call('HGET', P .. 'unique', unique) == id then
    call('HDEL', P .. 'unique', unique)
  end
  if ARGV[at + 3] ~= '0' then call('SET', P .. 'result:' .. id, ARGV[at + 4], 'PX', ARGV[at + 3]) end
  return true
end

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
    ring(P .. 'bell:' .. queue)
  end
end
return holders

--- step
-- owner, lease, woken, queues on lines, park limit; then an outcome, if there is one.
-- Returns the job held, or the milliseconds until a delayed one is due, or -1.
local owner, now = ARGV[1], clock()
local held = call('HGET', P .. 'running', owner)
if held and ARGV[6] and settle(owner, held, 6, now) then held = nil end

local function take_oldest(queue)
  local ready, delayed = P .. 'ready:' .. queue, P .. 'delayed:' .. queue
  local late = call('ZRANGEBYSCORE', delayed, '-inf', digits(now), 'LIMIT', 0, 1)[1]
  if late then
    local head = call('LINDEX', ready, 0)
    if not head or due_of(late) < due_of(head) then
      call('ZREM', delayed, late)
      return late
    end
  end
  return call('LPOP', ready)
end

local parked = 0
for queue in string.gmatch(held and '' or ARGV[4], '[^\n]+') do
  while not held do
    local job = take_oldest(queue)
    if not job then break end
    local due, _, _, _, gate, width = string.match(job, HEAD)
    if not due then -- Not ours. As a payload it fails where it can be seen, and blocks nothing.
      local id = string.sub(redis.sha1hex(job .. now .. owner), 1, 24)
      job, gate = digits(now) .. '\n' .. id .. '\n0\n0 0 0\n\n\n0\n' .. job, ''
    end
    if gate ~= '' and (tonumber(call('HGET', P .. 'gates', gate)) or 0) >= tonumber(width) then
      call('ZADD', P .. 'parked:' .. gate .. ':' .. queue, due, job)
      call('SADD', P .. 'gated', gate)
      parked = parked + 1
      if parked == tonumber(ARGV[5]) then return 0 end
    else
      if gate ~= '' then call('HINCRBY', P .. 'gates', gate, 1) end
      held = queue .. '\n' .. job
      call('HSET', P .. 'running', owner, held)
    end
  end
  if held then break end
end

if held then
  call('ZADD', P .. 'leases', digits(now + ARGV[2]), owner)
  for queue in string.gmatch(ARGV[3] == '1' and ARGV[4] or '', '[^\n]+') do
    if call('EXISTS', P .. 'ready:' .. queue, P .. 'delayed:' .. queue) > 0 then
      ring(P .. 'bell:' .. queue)
    end
  end
  return held
end
local wait = -1
for queue in string.gmatch(ARGV[4], '[^\n]+') do
  local due = call('ZRANGE', P .. 'delayed:' .. queue, 0, 0, 'WITHSCORES')[2]
  if due and (wait < 0 or due - now < wait) then wait = math.max(due - now, 1) end
end
return wait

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

--- settle
-- owner, only if its lease is over; then an outcome.
local held, now = call('HGET', P .. 'running', ARGV[1]), clock()
local lease = tonumber(call('ZSCORE', P .. 'leases', ARGV[1])) or 0
if not held or (ARGV[2] == '1' and lease > now) then return 0 end
return settle(ARGV[1], held, 3, now) and 1 or 0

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
