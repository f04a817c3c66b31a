-- Whose turn it is at a gate, by the rules in `Jobs.step`, as in sqlite/concurrency_offers.py.
-- offers:GATE is JSON: for each queue, how long its next offer lasts, and {due, until} by job id.
-- The numbers are those of contract.py.
local SHORTEST_OFFER, LONGEST_OFFER, OFFER_MEMORY = 1000, 8000, 86400000
local OPEN_AT_ONCE, PARK_WITH = 10, 2000
local LOOK_AGAIN = 2000
local loaded = {}

local function offers_at(gate)
  if not loaded[gate] then
    local stored = call('GET', P .. 'offers:' .. gate) or '{}'
    loaded[gate] = {stored = stored, queues = cjson.decode(stored)}
  end
  return loaded[gate].queues
end

local function save_offers()
  for gate, state in pairs(loaded) do
    local text = cjson.encode(state.queues)
    if text ~= state.stored then
      if next(state.queues) then call('SET', P .. 'offers:' .. gate, text, 'PX', OFFER_MEMORY)
      else call('DEL', P .. 'offers:' .. gate) end
    end
  end
end

local function offers_to(gate, queue)
  local queues = offers_at(gate)
  queues[queue] = queues[queue] or {patience = SHORTEST_OFFER, offers = {}}
  return queues[queue]
end

-- An offer that ends impossibly late was made before the clock was set back.
local function stands(offer, now)
  return now < offer[2] and offer[2] <= now + 2 * LONGEST_OFFER
end

-- A worker of the queue has come to this job, which ends its offer and the lapsed ones.
local function answer(gate, queue, id, now)
  local ours, missed = offers_to(gate, queue), false
  for other, offer in pairs(ours.offers) do
    if not stands(offer, now) then ours.offers[other], missed = nil, true end
  end
  ours.offers[id] = nil
  return ours, missed
end

local function width_of(job)
  return tonumber((select(6, string.match(job, HEAD))))
end

-- With its old due, it keeps its place in the order.
local function put_back(queue, job)
  call('ZADD', line_of(queue, job), digits(due_of(job)), job)
end

-- The first parked job without a rate and the first with one, each as {set, job}, oldest first.
local function first_parked(gate, queue)
  local function first_of(set) return {set, call('ZRANGE', set, 0, 0)[1]} end
  local first, hidden = first_of(P .. 'parked:' .. gate .. ':' .. queue), first_of(hidden_parked(gate, queue))
  if hidden[2] and (not first[2] or is_before(hidden[2], first[2])) then first = hidden end
  local rated = first_of(hidden_parked(gate .. '\t', queue))
  if rated[2] and first[2] and is_before(rated[2], first[2]) then return {rated, first} end
  return {first, rated}
end

-- A queue that has let an offer lapse gets no other until one of its workers comes.
local function unpark(gate, queue, now)
  local any = false
  for _, found in ipairs(first_parked(gate, queue)) do
    local set, job = found[1], found[2]
    if job then
      any = true
      remove_waiting(set, queue, job, gate)
      put_back(queue, job)
      count_retry(terms_of(job), id_of(job))
      local ours, room = offers_to(gate, queue), width_of(job)
      for _, offer in pairs(ours.offers) do room = stands(offer, now) and room - 1 or 0 end
      if room > 0 then ours.offers[id_of(job)] = {due_of(job), now + ours.patience} end
    end
  end
  return any
end

-- Let one job of each queue try the gate again: some queue may have no worker.
local function open_gate(gate, now)
  for _, queue in ipairs(call('SMEMBERS', P .. 'queues')) do
    if unpark(gate, queue, now) or offers_at(gate)[queue] then wake(P .. 'bell:' .. queue) end
  end
end

local function leave_gate(gate, now)
  if call('HINCRBY', P .. 'gates', gate, -1) <= 0 then call('HDEL', P .. 'gates', gate) end
  open_gate(gate, now)
end

local function fire_timers(queue, now)
  local timers = P .. 'gate-timers:' .. queue
  for _, gate in ipairs(call('ZRANGEBYSCORE', timers, '-inf', digits(now), 'LIMIT', 0, OPEN_AT_ONCE)) do
    call('ZREM', timers, gate)
    open_gate(gate, now)
  end
end

-- starts:GATE has the ids and attempts of a gate's recent starts, sorted by time.
local function start_of(job)
  return string.match(job, '^%d+\n([^\n]+\n%d+)')
end

local function width_left(gate, job)
  return width_of(job) - (tonumber(call('HGET', P .. 'gates', gate)) or 0)
end

-- How many more jobs the gate admits. If the rate is used up, this sets the timer.
local function room_for(gate, queue, job, now)
  local room, starts = width_left(gate, job), P .. 'starts:' .. gate
  local _, rate, period = terms_of(job)
  if rate == 0 then return room end
  for _, start in ipairs(call('ZRANGEBYSCORE', starts, '(' .. digits(now), '+inf')) do
    call('ZADD', starts, digits(now), start) -- The clock was set back.
  end
  local since = '(' .. digits(now - period)
  local left = rate - call('ZCOUNT', starts, since, '+inf')
  if left <= 0 then
    set_timer(gate, queue, call('ZRANGEBYSCORE', starts, since, '+inf', 'WITHSCORES', 'LIMIT', 0, 1)[2] + period)
  end
  return math.min(room, left)
end

local function note_start(gate, job, period, now)
  local starts = P .. 'starts:' .. gate
  period = math.max(period, call('PTTL', starts)) -- Another job of the gate may have a longer one.
  call('ZREMRANGEBYSCORE', starts, '-inf', digits(now - period))
  -- `failed retry` counts a job's attempts anew.
  local name = start_of(job)
  local earlier = call('ZSCORE', starts, name)
  if earlier then call('ZADD', starts, earlier, name .. ' ' .. digits(now)) end
  call('ZADD', starts, digits(now), name)
  call('PEXPIRE', starts, digits(period))
end

-- Until when the free places are kept for older jobs; nil if this job may have one.
local function give_way(gate, free, queue, job, own_queues, now)
  local due, soonest = due_of(job), math.huge
  for name, theirs in pairs(offers_at(gate)) do
    if not string.find('\n' .. own_queues .. '\n', '\n' .. name .. '\n', 1, true) then
      for other, offer in pairs(theirs.offers) do
        if (offer[1] < due or (offer[1] == due and other < id_of(job))) and stands(offer, now) then
          free, soonest = free - 1, math.min(soonest, offer[2])
        end
      end
    end
  end
  if free > 0 then return end
  local ours = answer(gate, queue, id_of(job), now)
  ours.offers[id_of(job)] = {due, math.min(soonest, now + LONGEST_OFFER) + ours.patience}
  return soonest
end

local function park(gate, queue, job, now)
  if terms_of(job) then
    local parking = parking_of(gate, job)
    count_parked(parking, queue, call('ZADD', hidden_parked(parking, queue), digits(due_of(job)), job))
    -- A worker of 0.1.0 may hold the gate, and does not see this job when it leaves.
    if width_left(gate, job) <= 0 then set_timer(gate, queue, now + LOOK_AGAIN) end
  else
    call('ZADD', P .. 'parked:' .. gate .. ':' .. queue, digits(due_of(job)), job)
    call('SADD', P .. 'gated', gate)
  end
  if offers_at(gate)[queue] then
    local ours, missed = answer(gate, queue, id_of(job), now)
    if missed then ours.patience = math.min(2 * ours.patience, LONGEST_OFFER) end
  end
end

-- After `park`: park the jobs with the same limits near the head of that job's line. Returns how many.
local function park_alike(gate, queue, job, now)
  local line, is_hidden = line_of(queue, job), terms_of(job) ~= nil
  local function limits_of(other)
    local _, _, _, _, its_gate, width = string.match(other, HEAD)
    return table.concat({its_gate or '', width or '', select(2, terms_of(other))}, '\n')
  end
  local limits, alike, scored = limits_of(job), {}, {}
  for _, other in ipairs(call('ZRANGEBYSCORE', line, '-inf', digits(now), 'LIMIT', 0, PARK_WITH)) do
    if limits_of(other) == limits then
      alike[#alike + 1], scored[#scored + 1], scored[#scored + 2] = other, digits(due_of(other)), other
    end
  end
  if not alike[1] then return 0 end
  local parking = parking_of(gate, job)
  call('ZREM', line, unpack(alike))
  call('ZADD', is_hidden and hidden_parked(parking, queue) or P .. 'parked:' .. gate .. ':' .. queue, unpack(scored))
  if is_hidden then count_parked(parking, queue, #alike) end
  return #alike
end

local function admit(gate, free, queue, job, now)
  local ours, _, rate, period = answer(gate, queue, id_of(job), now), terms_of(job)
  call('HINCRBY', P .. 'gates', gate, 1)
  ours.patience = SHORTEST_OFFER
  if not next(ours.offers) then offers_at(gate)[queue] = nil end
  if rate > 0 then note_start(gate, job, period, now) end
  -- With a rate the next one tries even if there is no room, so that it sets the timer.
  if (free > 1 or rate > 0) and unpark(gate, queue, now) then wake(P .. 'bell:' .. queue) end
end
