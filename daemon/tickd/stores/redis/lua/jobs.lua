-- A job is one string: a line for each field, and then its payload.
--   due (13 digits) / id / attempts / "spent crashes bounces" / unique key / gate / width / payload
-- A hidden job has one more line before its payload: "+flow rate period".
-- It is in one of these. In the last two, a line with its queue stands before it.
--   delayed:Q      sorted by due: every waiting job, also one that is due already
--   parked:GATE:Q  the same, for those that met a full gate
--   hidden:Q and hidden-parked:GATE:Q   the same two, for hidden jobs
--   ready:Q        a list, which only 0.1.0 adds to; it cannot be searched, so jobs are moved out
--   running        a hash by place
--   failed         a hash by id
-- The hash `index` has, by id, a running job's place, or a waiting one's due, queue and gate.
-- An owner's lease is in `leases`. If it has used a place that 0.1.0 does not know, it is in
-- `leases-many` too, since 0.1.0 drops a lease from the first once it has seen to one place.

--- push
-- uses parking pushing
return add_runs(4, #ARGV, is_repeated())

--- expire_tokens
for at = 2, #ARGV do call('PEXPIRE', P .. 'sent:' .. ARGV[at], ARGV[1]) end

--- debounce
-- uses counting parking pushing index
-- After the first three, for each job: key, delay, longest delay, memory, queue, and the job without
-- its due and id; then that id. Returns the ids that they have.
local repeated, now, ids = is_repeated(), clock(), {}
for at = 4, #ARGV, 7 do
  local key, delay, longest, memory, queue, rest, id = unpack(ARGV, at, at + 6)
  local latest, last = now + longest, call('GET', P .. 'debounce:' .. key)
  local last_latest, last_id = string.match(last or '', '^(%d+) (.*)$')
  local set, old_queue, old = where_is(last_id or '')
  if repeated then
    id = last_id or id
  else
    local _, _, attempts, _, gate = string.match(old or '', HEAD)
    if set ~= RUNNING and attempts == '0' then
      id, latest = last_id, tonumber(last_latest)
      remove_waiting(set, old_queue, old, gate)
      if gate ~= '' then set_timer(gate, old_queue, now) end -- It may have had its gate's turn.
    end
    call('SET', P .. 'debounce:' .. key, digits(latest) .. ' ' .. id, 'PX', digits(math.max(latest - now, 0) + memory))
    add_waiting(queue, digits(math.min(now + delay, latest)) .. '\n' .. id .. '\n' .. rest)
    if wake(P .. 'bell:' .. queue) then call('SADD', P .. 'queues', queue) end
  end
  ids[#ids + 1] = id
end
return ids

--- swap
-- The usual step of a busy worker with one place, in half the time: a job is plainly done, and the
-- next of its queue and its flow is taken. place, queue, id and "\nid\nattempts\n" of the job, a
-- time that has passed, its flow; then the queues before that one. Returns nothing, with nothing
-- changed, if it is not that simple.
local place, queue, latest, flow = ARGV[1], ARGV[2], tonumber(ARGV[5]), ARGV[6]
local running, index, timers = P .. 'running', P .. 'index', P .. 'gate-timers:' .. queue
local line, other, terms = P .. 'delayed:' .. queue, P .. 'hidden:' .. queue, ''
if flow ~= '' then
  place, line, other, terms = place .. ' 0', other, line, '%+' .. flow .. ' '
  if call('ZSCORE', P .. 'flows-due', flow) then return end
  if (tonumber(call('HGET', P .. 'flow:' .. flow, 'pending')) or 0) < 2 then return end
end
local held, at = call('HGET', running, place), #queue + 15
if not held or string.sub(held, at, at + #ARGV[4] - 1) ~= ARGV[4] then return end
if not string.find(held, '^[^\n]*\n\n\n', at + #ARGV[4]) then return end -- It has a key or a gate.
for i = 7, #ARGV do
  local name = ARGV[i]
  if call('EXISTS', P .. 'ready:' .. name, P .. 'delayed:' .. name, P .. 'hidden:' .. name, P .. 'gate-timers:' .. name) > 0 then
    return
  end
end
if call('EXISTS', P .. 'ready:' .. queue, other, timers) > 0 then
  if call('EXISTS', P .. 'ready:' .. queue) + call('ZCOUNT', timers, '-inf', ARGV[5]) > 0 then return end
  latest = math.min(latest, (tonumber(call('ZRANGE', other, 0, 0, 'WITHSCORES')[2]) or math.huge) - 1)
end
local job, score = unpack(call('ZPOPMIN', line))
if not job then return end
local due, id = string.match(job, '^(%d+)\n([^\n]+)\n%d+\n%d+ %d+ %d+\n[^\n]*\n\n0\n' .. terms)
if not due or tonumber(due) > latest then
  call('ZADD', line, score, job)
  return
end
held = queue .. '\n' .. job
call('HSET', running, place, held)
call('HDEL', index, ARGV[3])
call('HSET', index, id, place)
call('HINCRBY', P .. 'processed', queue, '1')
call('INCR', P .. 'ended')
if flow ~= '' then call('HINCRBY', P .. 'flow:' .. flow, 'pending', '-1') end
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
  local ready = call('LLEN', P .. 'ready:' .. queue) + (call('HGET', P .. 'parked-count', queue) or 0)
  local delayed = 0
  local oldest = math.min(now, call('ZRANGE', P .. 'parked-gates:' .. queue, 0, 0, 'WITHSCORES')[2] or now)
  local function consider(job)
    if job and due_of(job) > 0 then oldest = math.min(oldest, due_of(job)) end
  end
  consider(call('LINDEX', P .. 'ready:' .. queue, 0))
  for _, line in ipairs({P .. 'delayed:' .. queue, P .. 'hidden:' .. queue}) do
    local late = call('ZCOUNT', line, '-inf', digits(now))
    ready, delayed = ready + late, delayed + call('ZCARD', line) - late
    consider(call('ZRANGE', line, 0, 0)[1])
  end
  for _, gate in ipairs(gates) do
    ready = ready + call('ZCARD', P .. 'parked:' .. gate .. ':' .. queue)
    consider(call('ZRANGE', P .. 'parked:' .. gate .. ':' .. queue, 0, 0)[1])
  end
  rows[#rows + 1] = {
    queue, ready, delayed, running[queue] or 0,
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
