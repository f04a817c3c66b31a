-- Keeping track of where each job is. jobs.lua describes the keys.
local INDEX, RUNNING = P .. 'index', P .. 'running'
local HEAD = '^(%d+)\n([^\n]+)\n(%d+)\n%d+ %d+ %d+\n([^\n]*)\n([^\n]*)\n(%d+)\n()'
local TERMS = '^%d+\n[^\n]+\n%d+\n[^\n]*\n[^\n]*\n[^\n]*\n%d+\n(%+(%x*) (%d+) (%d+)\n)'

local function split(held)
  local at = string.find(held, '\n', 1, true)
  return string.sub(held, 1, at - 1), string.sub(held, at + 1)
end

local function id_of(job)
  return string.match(job, '^[^\n]*\n([^\n]*)') or ''
end

-- Its flow, rate and period, if it is hidden.
local function terms_of(job)
  local _, flow, rate, period = string.match(job, TERMS)
  return flow, tonumber(rate) or 0, tonumber(period)
end

local function line_of(queue, job)
  return P .. (terms_of(job) and 'hidden:' or 'delayed:') .. queue
end

local function parking_of(gate, job)
  return select(2, terms_of(job)) > 0 and gate .. '\t' or gate
end

local function is_before(job, other)
  if due_of(job) ~= due_of(other) then return due_of(job) < due_of(other) end
  return id_of(job) < id_of(other)
end

local function index_waiting(queue, job)
  local due, id, _, _, gate = string.match(job, HEAD)
  if due then call('HSET', INDEX, id, due .. '\n' .. queue .. '\n' .. gate) end
end

local function add_waiting(queue, job)
  call('ZADD', line_of(queue, job), digits(due_of(job)), job)
  index_waiting(queue, job)
end

local function remove_waiting(set, queue, job, gate)
  call('ZREM', set, job)
  local parking = parking_of(gate, job)
  if set == hidden_parked(parking, queue) then count_parked(parking, queue, -1) end
end

-- What is not ours becomes a payload. It then fails where it can be seen, and blocks nothing.
local function as_job(text, now, salt)
  if string.find(text, HEAD) then return text end
  local id = string.sub(redis.sha1hex(text .. now .. salt), 1, 24)
  return digits(now) .. '\n' .. id .. '\n0\n0 0 0\n\n\n0\n' .. text
end

-- Move some of the jobs that 0.1.0 has left in its list, and say whether there were any.
local function adopt(queue, most, now)
  local list = P .. 'ready:' .. queue
  if call('EXISTS', list) == 0 then return false end
  for at, job in ipairs(call('LPOP', list, most)) do
    add_waiting(queue, as_job(job, now, at))
    count_retry(terms_of(job), id_of(job))
  end
  return true
end

-- The rank of the first job that is not before this due and id. A batch has one due for many.
local function rank_of(set, due, id)
  local low, high = call('ZCOUNT', set, '-inf', '(' .. due), call('ZCOUNT', set, '-inf', due)
  local first = low -- Tried first, since jobs are mostly cancelled in their order.
  while low < high do
    local middle = first or math.floor((low + high) / 2)
    first = nil
    if id_of(call('ZRANGE', set, middle, middle)[1]) < id then low = middle + 1 else high = middle end
  end
  return low
end

-- The key, queue and job, if the job is where this entry of the index says.
local function locate(id, entry)
  local due, queue, gate = string.match(entry, '^(%d+)\n([^\n]*)\n(.*)$')
  if not due then
    local held = call('HGET', RUNNING, entry)
    if held and id_of(select(2, split(held))) == id then return RUNNING, split(held) end
    return
  end
  local sets = {P .. 'delayed:' .. queue, P .. 'hidden:' .. queue}
  if gate ~= '' then
    sets[3] = P .. 'parked:' .. gate .. ':' .. queue
    sets[4], sets[5] = hidden_parked(gate, queue), hidden_parked(gate .. '\t', queue)
  end
  for _, set in ipairs(sets) do
    local rank = rank_of(set, due, id)
    local job = call('ZRANGE', set, rank, rank)[1]
    if job and id_of(job) == id then return set, queue, job end
  end
end

local function where_is(id)
  local entry = call('HGET', INDEX, id)
  if entry then return locate(id, entry) end
end

-- The places after an owner's first are named "OWNER NUMBER". So is the first while it holds a hidden
-- job, which 0.1.0 must not take back. Returns the job at a place, and the name that it has.
local function held_at(place)
  local held = call('HGET', RUNNING, place)
  if held or string.find(place, ' ', 1, true) then return held, place end
  return call('HGET', RUNNING, place .. ' 0'), place .. ' 0'
end

local function held_by(owner)
  local first, cursor = call('HGET', RUNNING, owner), '0'
  local found = first and {owner, first} or {}
  if not call('ZSCORE', P .. 'leases-many', owner) then return found end
  repeat
    local page = call('HSCAN', RUNNING, cursor, 'MATCH', owner .. ' *', 'COUNT', 1000)
    cursor = page[1]
    for _, word in ipairs(page[2]) do found[#found + 1] = word end
  until cursor == '0'
  return found
end

-- The first of these is how long until `tidy` asks whether the job is gone, as in contract.py.
local RECORD_CHECK_AFTER, RECORD_CHECK_EVERY = 60000, 3600000

local function write_record(id, now, ...)
  call('HSET', P .. 'job-record:' .. id, ...)
  call('ZADD', P .. 'job-records', digits(now + RECORD_CHECK_AFTER), id)
end

-- For a cancelled member. model/flow.py has the result's ending, and reads the part.
local function keep_if_revivable(queue, job, result)
  local ending = ',"revivable":true}'
  if string.sub(result, -#ending) ~= ending then return end
  local due, id, _, _, gate, width, start = string.match(job, HEAD)
  local terms, flow, rate, period = string.match(job, TERMS)
  local head = cjson.encode({queue, gate, width + 0, rate + 0, period / 1000, due / 1000})
  write_part(flow, 'stopped:' .. id .. '\n' .. head .. '\n' .. string.sub(job, start + #terms))
end

local function free_key(id, unique)
  if unique ~= '' and call('HGET', P .. 'unique', unique) == id then
    call('HDEL', P .. 'unique', unique)
  end
end

local function end_job(id, unique, keep, result, now)
  call('HDEL', INDEX, id)
  free_key(id, unique)
  if keep ~= '0' then
    call('SET', P .. 'result:' .. id, result, 'PX', keep)
    call('ZADD', P .. 'results', digits(now + keep), id)
  end
end
