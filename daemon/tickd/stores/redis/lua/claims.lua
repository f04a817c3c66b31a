-- Claiming and settling jobs. jobs.lua describes how they are kept.
local HEAD = '^(%d+)\n([^\n]+)\n(%d+)\n%d+ %d+ %d+\n([^\n]*)\n([^\n]*)\n(%d+)\n()'

local function split(held)
  local at = string.find(held, '\n', 1, true)
  return string.sub(held, 1, at - 1), string.sub(held, at + 1)
end

local function id_of(job)
  return string.match(job, '^[^\n]*\n([^\n]*)') or ''
end

local function place(queue, job, due, now)
  if due > now then
    call('ZADD', P .. 'delayed:' .. queue, digits(due), job)
  else
    call('RPUSH', P .. 'ready:' .. queue, job)
  end
  wake(P .. 'bell:' .. queue)
end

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

-- Among the delayed jobs, one that is due already keeps its place in the order.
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
  if call('HINCRBY', P .. 'gates', gate, -1) <= 0 then call('HDEL', P .. 'gates', gate) end
  for _, queue in ipairs(call('SMEMBERS', P .. 'queues')) do
    if unpark(gate, width, queue, now) or offers_at(gate)[queue] then wake(P .. 'bell:' .. queue) end
  end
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

-- The outcome starts at ARGV[at]: kind, id, attempt, keep, result; then, unless it is done:
-- counters, delay, why. The first write frees memory, so that a full server can still be drained.
local function settle(owner, held, at, now)
  local queue, job = split(held)
  local _, id, attempts, unique, gate, width, start = string.match(job, HEAD)
  local kind, attempt = ARGV[at], ARGV[at + 2]
  if id ~= ARGV[at + 1] or attempts + 1 ~= tonumber(attempt) then return false end
  call('HDEL', P .. 'running', owner)
  if gate ~= '' then open_gate(gate, width, now) end
  if kind == 'done' then
    call('HINCRBY', P .. 'processed', queue, 1)
  elseif kind ~= 'delivered' then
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

--- step
-- owner, lease, woken, queues on lines, park limit; then an outcome, if there is one.
-- Returns the job held; or else the milliseconds until one may be due, or -1, and if one gave way.
local owner, now = ARGV[1], clock()
local held = call('HGET', P .. 'running', owner)
if held and ARGV[6] and settle(owner, held, 6, now) then held = nil end
if held then write_although_full() end

local function take_oldest(queue)
  local ready, delayed = P .. 'ready:' .. queue, P .. 'delayed:' .. queue
  local late = call('ZRANGEBYSCORE', delayed, '-inf', digits(now), 'LIMIT', 0, 1)[1]
  if late then
    local head = call('LINDEX', ready, 0)
    local lead = head and due_of(head) - due_of(late) or 1
    if lead > 0 or (lead == 0 and id_of(late) < id_of(head)) then
      call('ZREM', delayed, late)
      return late
    end
  end
  return call('LPOP', ready) or nil
end

-- Of a gate's jobs in a queue, the first to give way is kept there, as no release may come.
local kept, parked, soonest = {}, 0, math.huge

local function passes(gate, width, queue, job)
  local free = width - (tonumber(call('HGET', P .. 'gates', gate)) or 0)
  if free <= 0 or kept[gate .. '\n' .. queue] then
    park(gate, queue, job, now)
    parked = parked + 1
    return false
  end
  local until_ = give_way(gate, free, queue, job, ARGV[4], now)
  if until_ then
    kept[gate .. '\n' .. queue], soonest = {queue, job}, math.min(soonest, until_)
    return false
  end
  admit(gate, width, free, queue, job, now)
  return true
end

local function claim()
  for queue in string.gmatch(ARGV[4], '[^\n]+') do
    for job in take_oldest, queue do
      local due, _, _, _, gate, width = string.match(job, HEAD)
      if not due then -- Not ours. As a payload it fails where it can be seen, and blocks nothing.
        local id = string.sub(redis.sha1hex(job .. now .. owner), 1, 24)
        job, gate = digits(now) .. '\n' .. id .. '\n0\n0 0 0\n\n\n0\n' .. job, ''
      end
      if gate == '' or passes(gate, width, queue, job) then
        job = queue .. '\n' .. job
        call('HSET', P .. 'running', owner, job)
        return job
      end
      if parked == tonumber(ARGV[5]) then return end
    end
  end
end

held = held or claim()
for queue in string.gmatch(held and '' or ARGV[4], '[^\n]+') do
  local due = call('ZRANGE', P .. 'delayed:' .. queue, 0, 0, 'WITHSCORES')[2]
  if due then soonest = math.min(soonest, tonumber(due)) end
end
for _, waiter in pairs(kept) do put_back(unpack(waiter)) end
save_offers()

if held then
  call('ZADD', P .. 'leases', digits(now + ARGV[2]), owner)
  for queue in string.gmatch(ARGV[3] == '1' and ARGV[4] or '', '[^\n]+') do
    if call('EXISTS', P .. 'ready:' .. queue, P .. 'delayed:' .. queue) > 0 then
      wake(P .. 'bell:' .. queue)
    end
  end
  return held
end
if parked == tonumber(ARGV[5]) then return {0, 0} end
return {soonest == math.huge and -1 or math.max(soonest - now, 1), next(kept) and 1 or 0}

--- settle
-- owner, only if its lease is over; then an outcome.
local held, now = call('HGET', P .. 'running', ARGV[1]), clock()
local lease = tonumber(call('ZSCORE', P .. 'leases', ARGV[1])) or 0
if not held or (ARGV[2] == '1' and lease > now) then return 0 end
local settled = settle(ARGV[1], held, 3, now)
save_offers()
return settled and 1 or 0
