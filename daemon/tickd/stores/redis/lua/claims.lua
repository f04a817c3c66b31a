-- Claiming and settling jobs.
-- uses counting parking index gates

local function count_ended(total, queue, jobs)
  call('HINCRBY', P .. total, queue, jobs)
  call('INCRBY', P .. 'ended', jobs)
end

-- The outcome at ARGV[at]: place, id, attempt, kind, keep, result, counters, delay, why, payload,
-- and the number of words in its record, which follow. Returns nil if it is stale, and else 1 if a
-- cancel has overruled it. The first write frees memory, so that a full server can be drained.
-- In the payload's place, a renewed job has its new queue, and its new text from the gate on.
local function settle(at, now)
  local place, id, attempt, kind, keep, result, counters, delay, why, payload = unpack(ARGV, at, at + 9)
  local held, place = held_at(place)
  if not held then return end
  local queue, job = split(held)
  local _, held_id, attempts, unique, gate, width = string.match(job, HEAD)
  if held_id ~= id or attempts + 1 ~= tonumber(attempt) then return end
  call('HDEL', RUNNING, place)
  if gate ~= '' then
    if kind == 'returned' or kind == 'expired' then call('ZREM', P .. 'starts:' .. gate, start_of(job)) end
    leave_gate(gate, now)
  end
  local terms, flow = string.match(job, TERMS)
  if ARGV[at + 10] ~= '0' then write_record(id, now, unpack(ARGV, at + 11, at + 10 + ARGV[at + 10])) end
  local request = kind ~= 'done' and call('HGET', P .. 'cancels', id)
  if request then
    call('HDEL', P .. 'cancels', id)
    kind, keep, result = 'cancelled', split(request)
  end
  if kind == 'again' or kind == 'failed' then
    job = table.concat({digits(now + delay), id, attempt, counters, unique, gate, width, (terms or '') .. payload}, '\n')
  elseif kind == 'returned' and payload ~= '' then
    queue, payload = split(payload)
    job = string.match(job, '^%d+\n[^\n]+\n%d+\n[^\n]*\n[^\n]*\n') .. payload
    call('SADD', P .. 'queues', queue)
  end
  if kind == 'again' or kind == 'returned' then
    add_waiting(queue, job)
    wake(P .. 'bell:' .. queue)
    return 0
  elseif kind == 'failed' then
    call('HSET', P .. 'failed', id, queue .. '\n' .. job)
    call('HSET', P .. 'failed-why', id, why)
    call('ZADD', P .. 'failed-at:', digits(now), id)
    call('ZADD', P .. 'failed-at:' .. queue, digits(now), id)
    count_ended('failures', queue, 1)
  elseif kind == 'done' then
    count_ended('processed', queue, 1)
  end
  end_job(id, unique, keep, result, now)
  if flow and flow ~= '' then
    if kind == 'cancelled' then keep_if_revivable(queue, job, result) end
    count_ending(flow, id, kind, result)
  end
  return request and 1 or 0
end

-- Returns the id of each outcome that was applied, followed by what `settle` said.
local function settle_from(at, now)
  local settled = {}
  while ARGV[at] do
    local overruled = settle(at, now)
    if overruled then settled[#settled + 1], settled[#settled + 2] = ARGV[at + 1], overruled end
    at = at + 11 + ARGV[at + 10]
  end
  return settled
end

--- step
-- owner, lease, woken, queues on lines, park limit, how many jobs are plainly done, how many places
-- to fill, the outcomes' flows on lines; the places of those jobs; "\nid\nattempts\n" of each;
-- the places to fill; other outcomes.
-- Returns the time; the milliseconds until a job may be due, or -1; if one is held back; what
-- `settle_from` said; each place that is filled, followed by its job; and the flows that are due.
local owner, now, done, wanted = ARGV[1], clock(), tonumber(ARGV[6]), tonumber(ARGV[7])
local first_wanted = 9 + 2 * done

-- Most jobs are done with nothing to keep, and these are settled together.
local function settle_plain()
  local places, ids, counts, members = {}, {}, {}, {}
  for i, held in ipairs(call('HMGET', RUNNING, unpack(ARGV, 9, 8 + done))) do
    local place = ARGV[8 + i]
    if not held then held, place = held_at(place) end
    local queue, claim, id, unique, gate, at =
      string.match(held or '', '^([^\n]*)\n%d+(\n([^\n]+)\n%d+\n)[^\n]*\n([^\n]*)\n([^\n]*)\n%d+\n()')
    if claim == ARGV[8 + done + i] then
      places[#places + 1], ids[#ids + 1], counts[queue] = place, id, (counts[queue] or 0) + 1
      if unique ~= '' then end_job(id, unique, '0') end
      if gate ~= '' then leave_gate(gate, now) end
      local flow = ARGV[8] ~= '' and string.match(held, '^%+(%x+) ', at)
      if flow then members[flow] = (members[flow] or 0) + 1 end
    end
  end
  if not ids[1] then return end
  call('HDEL', RUNNING, unpack(places))
  call('HDEL', INDEX, unpack(ids))
  for queue, jobs in pairs(counts) do count_ended('processed', queue, jobs) end
  for flow, jobs in pairs(members) do count(flow, 0, -jobs, 0, 0) end
end

write_although_full()
if done > 0 then settle_plain() end
local settled = settle_from(first_wanted + wanted, now)

local filled, free, entries = {}, {}, {}
if wanted > 0 then
  for i, held in ipairs(call('HMGET', RUNNING, unpack(ARGV, first_wanted, first_wanted + wanted - 1))) do
    local place = ARGV[first_wanted + i - 1]
    if not held and place == owner then
      held = call('HGET', RUNNING, owner .. ' 0')
      place = held and owner .. ' 0' or owner
    end
    if held then filled[#filled + 1], filled[#filled + 2] = place, held else free[#free + 1] = place end
  end
end

-- For each gate and queue, the first job that gives way to an offer stays in line, since no job's
-- end may come to unpark it.
local kept, full, parked, soonest, taken, park_limit = {}, {}, 0, math.huge, 0, tonumber(ARGV[5])

local function passes(gate, queue, job)
  local room = room_for(gate, queue, job, now)
  if room <= 0 or kept[gate .. '\n' .. queue] then
    park(gate, queue, job, now)
    parked = parked + 1 + (room <= 0 and full[gate] and park_alike(gate, queue, job, now) or 0)
    full[gate] = true
    return false
  end
  local until_ = give_way(gate, room, queue, job, ARGV[4], now)
  if until_ then
    kept[gate .. '\n' .. queue], soonest = {queue, job}, math.min(soonest, until_)
    return false
  end
  admit(gate, room, queue, job, now)
  return true
end

local function hold(queue, job, id, is_hidden)
  taken = taken + 1
  local place = is_hidden and free[taken] == owner and owner .. ' 0' or free[taken]
  filled[#filled + 1], filled[#filled + 2] = place, queue .. '\n' .. job
  entries[#entries + 1], entries[#entries + 2] = id, place
end

-- Which of the queue's two lines has the oldest job, and up to which due it stays ahead.
local function leading(plain, hidden)
  local first, other = call('ZRANGE', plain, 0, 0)[1], call('ZRANGE', hidden, 0, 0)[1]
  if other and (not first or is_before(other, first)) then plain, other = hidden, first end
  return plain, other and math.min(due_of(other), now) or now
end

-- Claims the oldest jobs that are due. A gated job is taken singly, since it may unpark another.
local function claim_from(queue)
  local plain, hidden, at_a_gate = P .. 'delayed:' .. queue, P .. 'hidden:' .. queue, false
  local is_mixed = call('EXISTS', P .. 'ready:' .. queue, hidden, P .. 'gate-timers:' .. queue) > 0
  if is_mixed then
    adopt(queue, math.max(#free, 100), now)
    fire_timers(queue, now)
  end
  while taken < #free and parked < park_limit do
    local set, latest, ungated = plain, now, 0
    if is_mixed then set, latest = leading(plain, hidden) end
    local jobs = call('ZRANGEBYSCORE', set, '-inf', digits(latest), 'LIMIT', 0, at_a_gate and 1 or #free - taken)
    for _, job in ipairs(jobs) do
      local id = string.match(job, '^%d+\n([^\n]+)\n%d+\n%d+ %d+ %d+\n[^\n]*\n\n%d+\n')
      if not id then break end
      hold(queue, job, id, set == hidden)
      ungated = ungated + 1
    end
    if not jobs[1] and not (is_mixed and adopt(queue, 100, now)) then return end
    at_a_gate = ungated == 0
    if jobs[1] then call('ZREMRANGEBYRANK', set, 0, math.max(ungated - 1, 0)) end
    if jobs[1] and at_a_gate then
      local job = as_job(jobs[1], now, taken)
      local _, id, _, _, gate = string.match(job, HEAD)
      if gate == '' or passes(gate, queue, job) then hold(queue, job, id, set == hidden) end
    end
  end
end

for queue in string.gmatch(ARGV[4], '[^\n]+') do
  if taken < #free then claim_from(queue) end
end
local held_back = next(kept)
for queue in string.gmatch(taken < #free and ARGV[4] or '', '[^\n]+') do
  for _, set in ipairs({'delayed:', 'hidden:', 'gate-timers:'}) do
    local due = call('ZRANGE', P .. set .. queue, 0, 0, 'WITHSCORES')[2]
    if due then soonest, held_back = math.min(soonest, due), held_back or set == 'gate-timers:' end
  end
end
for _, waiter in pairs(kept) do put_back(unpack(waiter)) end
save_offers()

if filled[1] then
  call('HSET', RUNNING, unpack(filled))
  if entries[1] then call('HSET', INDEX, unpack(entries)) end
  call('ZADD', P .. 'leases', digits(now + ARGV[2]), owner)
  if filled[3] or filled[1] ~= owner then call('ZADD', P .. 'leases-many', digits(now + ARGV[2]), owner) end
end
for queue in string.gmatch(ARGV[3] == '1' and taken == #free and ARGV[4] or '', '[^\n]+') do
  if call('EXISTS', P .. 'ready:' .. queue, P .. 'delayed:' .. queue, P .. 'hidden:' .. queue, P .. 'gate-timers:' .. queue) > 0 then
    wake(P .. 'bell:' .. queue)
  end
end
local wait, due_flows = soonest == math.huge and -1 or math.max(soonest - now, 0), {}
for flow in string.gmatch(ARGV[8], '[^\n]+') do
  if is_due(flow, now) then due_flows[#due_flows + 1] = flow end
end
if taken == #free or parked >= park_limit then wait = 0 end
return {now, wait, wait ~= 0 and held_back and 1 or 0, settled, filled, due_flows}

--- startable
-- most, park limit, queues.
write_although_full()
local now, most, found, counted, has_parked = clock(), tonumber(ARGV[1]), 0, {}, false
for i = 3, #ARGV do
  local queue = ARGV[i]
  adopt(queue, 100, now)
  fire_timers(queue, now)
  local jobs = {}
  for _, line in ipairs({P .. 'delayed:' .. queue, P .. 'hidden:' .. queue}) do
    for _, job in ipairs(call('ZRANGEBYSCORE', line, '-inf', digits(now), 'LIMIT', 0, most + ARGV[2])) do
      jobs[#jobs + 1] = job
    end
  end
  table.sort(jobs, is_before)
  for _, job in ipairs(jobs) do
    if found == most then break end
    local _, _, _, _, gate = string.match(job, HEAD)
    if (gate or '') ~= '' and room_for(gate, queue, job, now) <= (counted[gate] or 0) then
      call('ZREM', line_of(queue, job), job)
      park(gate, queue, job, now)
      has_parked = true
    else
      found, counted[gate or ''] = found + 1, (counted[gate or ''] or 0) + 1
    end
  end
end
save_offers()
return (found > 0 or not has_parked) and found

--- settle
-- owner, only if its lease is over; then the outcomes.
local now, lease = clock(), tonumber(call('ZSCORE', P .. 'leases', ARGV[1])) or 0
if ARGV[2] == '1' and lease > now then return {} end
local settled = settle_from(3, now)
save_offers()
return settled

--- held
return held_by(ARGV[1])

--- renew
-- lease, owners.
write_although_full()
local until_ = digits(clock() + ARGV[1])
for i = 2, #ARGV do
  call('ZADD', P .. 'leases', until_, ARGV[i])
  call('ZADD', P .. 'leases-many', 'XX', until_, ARGV[i])
end

--- retire
if not held_by(ARGV[1])[1] then
  call('ZREM', P .. 'leases', ARGV[1])
  call('ZREM', P .. 'leases-many', ARGV[1])
end

--- abandoned
-- If nobody has asked for a while, the server was away and nobody could renew either. The owners
-- then get a moment to do so, during which the answer is nil.
write_although_full()
local now, found, seen = clock(), {}, {}
local asked = tonumber(call('GETSET', P .. 'swept', digits(now))) or now
if now - asked > tonumber(ARGV[1]) then call('SET', P .. 'grace', '', 'PX', ARGV[1]) end
for _, leases in ipairs({P .. 'leases', P .. 'leases-many'}) do
  for _, owner in ipairs(call('ZRANGEBYSCORE', leases, '-inf', digits(now), 'LIMIT', 0, 500)) do
    if not seen[owner] and (tonumber(call('ZSCORE', P .. 'leases', owner)) or 0) <= now then
      local held = held_by(owner)
      if held[1] then found[#found + 1], seen[owner] = {owner, held}, true else call('ZREM', leases, owner) end
    end
  end
end
if #found > 0 and call('EXISTS', P .. 'grace') == 1 then return end
return found
