-- Whose turn it is at a gate, by the rules in `Jobs.step`, as in sqlite/concurrency_offers.py.
-- offers:GATE is JSON: for each queue, how long its next offer lasts, and {due, until} by job id.
-- The times are those of contract.py.
local SHORTEST_OFFER, LONGEST_OFFER, OFFER_MEMORY = 1000, 8000, 86400000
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
    if text ~= state.stored then call('SET', P .. 'offers:' .. gate, text, 'PX', OFFER_MEMORY) end
  end
end

local function offers_to(gate, queue)
  local queues = offers_at(gate)
  queues[queue] = queues[queue] or {patience = SHORTEST_OFFER, offers = {}}
  return queues[queue]
end

-- One that ends later than any can was made before the clock was set back.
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

-- With its old due, it keeps its place in the order.
local function put_back(queue, job)
  call('ZADD', P .. 'delayed:' .. queue, digits(due_of(job)), job)
end

-- A queue that has let an offer lapse gets no other until one of its workers comes.
local function unpark(gate, width, queue, now)
  local job = call('ZPOPMIN', P .. 'parked:' .. gate .. ':' .. queue)[1]
  if not job then return false end
  put_back(queue, job)
  local ours, room = offers_to(gate, queue), tonumber(width)
  for _, offer in pairs(ours.offers) do room = stands(offer, now) and room - 1 or 0 end
  if room > 0 then ours.offers[id_of(job)] = {due_of(job), now + ours.patience} end
  return true
end

-- Let one job of each queue try the gate again: some queue may have no worker.
local function open_gate(gate, width, now)
  for _, queue in ipairs(call('SMEMBERS', P .. 'queues')) do
    if unpark(gate, width, queue, now) or offers_at(gate)[queue] then wake(P .. 'bell:' .. queue) end
  end
end

local function leave_gate(gate, width, now)
  if call('HINCRBY', P .. 'gates', gate, -1) <= 0 then call('HDEL', P .. 'gates', gate) end
  open_gate(gate, width, now)
end

-- Until when the free places are kept for older jobs; nil if this job may have one.
local function give_way(gate, free, queue, job, own_queues, now)
  local due, soonest = due_of(job), math.huge
  for name, theirs in pairs(offers_at(gate)) do
    if not string.find('\n' .. own_queues .. '\n', '\n' .. name .. '\n', 1, true) then
      for _, offer in pairs(theirs.offers) do
        if offer[1] < due and stands(offer, now) then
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
  call('ZADD', P .. 'parked:' .. gate .. ':' .. queue, digits(due_of(job)), job)
  call('SADD', P .. 'gated', gate)
  if offers_at(gate)[queue] then
    local ours, missed = answer(gate, queue, id_of(job), now)
    if missed then ours.patience = math.min(2 * ours.patience, LONGEST_OFFER) end
  end
end

local function admit(gate, width, free, queue, job, now)
  call('HINCRBY', P .. 'gates', gate, 1)
  local ours = answer(gate, queue, id_of(job), now)
  ours.patience = SHORTEST_OFFER
  if not next(ours.offers) then offers_at(gate)[queue] = nil end
  if free > 1 and unpark(gate, width, queue, now) then wake(P .. 'bell:' .. queue) end
end
