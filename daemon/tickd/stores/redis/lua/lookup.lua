-- Jobs by id.
-- uses counting parking index gates search

-- Each queue's name, followed by the sorted sets in which those of its jobs wait that 0.1.0 sees.
local function waiting_sets()
  local found, gates = {}, call('SMEMBERS', P .. 'gated')
  for _, queue in ipairs(call('SMEMBERS', P .. 'queues')) do
    local sets = {queue}
    for _, gate in ipairs(gates) do
      local parked = P .. 'parked:' .. gate .. ':' .. queue
      if call('EXISTS', parked) == 1 then sets[#sets + 1] = parked end
    end
    sets[#sets + 1] = P .. 'delayed:' .. queue
    found[#found + 1] = sets
  end
  return found
end

local function total_ended()
  local total = 0
  for _, totals in ipairs({'processed', 'failures'}) do
    for _, count in ipairs(call('HVALS', P .. totals)) do total = total + count end
  end
  return total
end

-- 0.1.0 does not keep the index, nor count in `ended` the jobs that it ends. So if it has added a
-- job, either the index is too short or that count is.
local function index_is_whole()
  local jobs = call('HLEN', RUNNING)
  for _, sets in ipairs(waiting_sets()) do
    if call('EXISTS', P .. 'ready:' .. sets[1]) == 1 then return false end
    for i = 2, #sets do jobs = jobs + call('ZCARD', sets[i]) end
    jobs = jobs + call('ZCARD', P .. 'hidden:' .. sets[1]) + (call('HGET', P .. 'parked-count', sets[1]) or 0)
  end
  return jobs == call('HLEN', INDEX) and total_ended() == (tonumber(call('GET', P .. 'ended')) or 0)
end

-- A job as Python reads it: id, state, queue and job or result, why it failed, record.
local function row(id, state, content, why)
  return {id, state, content, why or '', call('HGETALL', P .. 'job-record:' .. id)}
end

local function live_row(key, queue, job, now)
  local state = key == RUNNING and 'running' or due_of(job) > now and 'delayed' or 'ready'
  return row(id_of(job), state, queue .. '\n' .. job)
end

local function ended_row(id)
  local failed = call('HGET', P .. 'failed', id)
  if failed then return row(id, 'failed', failed, call('HGET', P .. 'failed-why', id)) end
  local result = call('GET', P .. 'result:' .. id)
  if result then return row(id, 'ended', result) end
end

--- find
-- Returns the time, and the job; or else 1 if 0.1.0 may have put it where the index does not say.
local id, now = ARGV[1], clock()
local key, queue, job = where_is(id)
local found = key and live_row(key, queue, job, now) or ended_row(id)
return {now, found or (call('HEXISTS', INDEX, id) == 1 or not index_is_whole()) and 1 or 0}

--- sets
return waiting_sets()

--- waiting
-- set, queue, state; the due and id of the last job that was looked at, or two empty words; words
-- to look for. Returns the time, the same two for the next page, and the jobs that were found.
local set, now, rows = ARGV[1], clock(), {}
local ready = call('ZCOUNT', set, '-inf', digits(now))
local first, last = 0, ready - 1
if ARGV[3] == 'delayed' then first, last = ready, math.huge end
if ARGV[4] ~= '' then first = math.max(first, rank_of(set, ARGV[4], ARGV[5] .. '0')) end
last = math.min(last, first + (ARGV[6] and 4999 or 499))
local jobs, at = last >= first and call('ZRANGE', set, first, last) or {}, 0
while at < #jobs and #rows < 500 do
  at = at + 1
  if has_words(jobs[at], 6) and string.find(jobs[at], HEAD) then
    rows[#rows + 1] = live_row(set, ARGV[2], jobs[at], now)
  end
end
while at > 0 and not string.find(jobs[at], HEAD) do at = at - 1 end -- What is not ours has no id.
return {now, at > 0 and {digits(due_of(jobs[at])), id_of(jobs[at])} or {}, rows}

--- parked_with
-- queue, how many parkings, their names; words. Returns the sets of those that may have such a job.
local found, last = {}, 2 + ARGV[2]
for at = 3, last do
  local set = hidden_parked(ARGV[at], ARGV[1])
  local jobs = ARGV[last + 1] and call('ZRANGE', set, 0, 19) or {}
  if #jobs == 20 or has_words(table.concat(jobs), last + 1) then found[#found + 1] = set end
end
return found

--- running
local now, rows = clock(), {}
for _, held in ipairs(call('HVALS', RUNNING)) do
  local queue, job = split(held)
  if ARGV[1] == '' or ARGV[1] == queue then rows[#rows + 1] = live_row(RUNNING, queue, job, now) end
end
return {now, rows}

--- ended
-- set of ids, first, last.
local rows = {}
for _, id in ipairs(call('ZREVRANGE', P .. ARGV[1], ARGV[2], ARGV[3])) do
  rows[#rows + 1] = ended_row(id) or {}
end
return rows

--- cancel
-- keep, only those that have not started; then ids, each followed by its result. Returns those that had not ended.
write_although_full()
local now, cancelled = clock(), {}
for at = 3, #ARGV, 2 do
  local id, result = ARGV[at], ARGV[at + 1]
  local key, queue, job = where_is(id)
  if key and ARGV[2] == '1' then
    local attempts, bounces = string.match(job, '^%d+\n[^\n]+\n(%d+)\n%d+ %d+ (%d+)')
    if key == RUNNING or attempts + 0 > bounces + 0 then key, job = nil, nil end
  end
  local _, _, attempts, unique, gate = string.match(job or '', HEAD)
  attempts = (attempts or 0) + (key == RUNNING and 1 or 0)
  if attempts > 0 then write_record(id, now, 'attempt', attempts) end
  if key == RUNNING then
    call('HSET', P .. 'cancels', id, ARGV[1] .. '\n' .. result)
    free_key(id, unique)
  elseif key then
    remove_waiting(key, queue, job, gate)
    end_job(id, unique, ARGV[1], result, now)
    -- It may have had its gate's turn, and no release would come.
    if gate ~= '' and key == line_of(queue, job) then open_gate(gate, now) end
    local flow = terms_of(job)
    if flow and flow ~= '' then
      keep_if_revivable(queue, job, result)
      count_ending(flow, id, 'cancelled')
    end
  end
  if key or call('GET', P .. 'result:' .. id) == result then cancelled[#cancelled + 1] = id end
end
save_offers()
return cancelled

--- write_record
-- place, "\nid\nattempts\n", id; then names and values.
local held = held_at(ARGV[1])
if string.match(held or '', '^[^\n]*\n%d+(\n[^\n]+\n%d+\n)') ~= ARGV[2] then return 0 end
write_although_full()
write_record(ARGV[3], clock(), unpack(ARGV, 4))
return 1

--- tidy
-- Drops the records and cancel requests of jobs that are gone. Returns 1 if there is more to do.
write_although_full()
local now = clock()
call('ZREMRANGEBYSCORE', P .. 'results', '-inf', digits(now))
for _, id in ipairs(call('HKEYS', P .. 'cancels')) do
  if call('HEXISTS', INDEX, id) == 0 then call('HDEL', P .. 'cancels', id) end
end
local ids = call('ZRANGEBYSCORE', P .. 'job-records', '-inf', digits(now), 'LIMIT', 0, 1000)
for _, id in ipairs(ids) do
  if call('HEXISTS', INDEX, id) + call('HEXISTS', P .. 'failed', id) + call('EXISTS', P .. 'result:' .. id) > 0 then
    call('ZADD', P .. 'job-records', digits(now + RECORD_CHECK_EVERY), id)
  else
    call('ZREM', P .. 'job-records', id)
    call('DEL', P .. 'job-record:' .. id)
  end
end
return #ids == 1000 and 1 or 0

--- is_whole
return index_is_whole() and 1 or 0

--- adopt
local any = 0
for _, queue in ipairs(call('SMEMBERS', P .. 'queues')) do
  if any == 0 and adopt(queue, 1000, clock()) then any = 1 end
end
return any

--- index_set
-- set, queue, pattern of the jobs, cursor. Returns the next cursor, as the next two do.
write_although_full()
local page = call('ZSCAN', ARGV[1], ARGV[4], 'MATCH', ARGV[3], 'COUNT', 1000)
for i = 1, #page[2], 2 do index_waiting(ARGV[2], page[2][i]) end
return page[1]

--- index_running
write_although_full()
local page = call('HSCAN', RUNNING, ARGV[1], 'COUNT', 1000)
for i = 1, #page[2], 2 do call('HSET', INDEX, id_of(select(2, split(page[2][i + 1]))), page[2][i]) end
return page[1]

--- drop_stale
write_although_full()
local page = call('HSCAN', INDEX, ARGV[1], 'COUNT', 200)
for i = 1, #page[2], 2 do
  if not locate(page[2][i], page[2][i + 1]) then call('HDEL', INDEX, page[2][i]) end
end
return page[1]

--- count_ended
write_although_full()
call('SET', P .. 'ended', digits(total_ended()))
