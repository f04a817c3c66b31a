-- Chains and batches.
-- uses counting

--- read
local now, rows = clock(), {}
for _, flow in ipairs(ARGV) do
  local row = call('HMGET', P .. 'flow:' .. flow, 'state', 'version', 'total', 'pending', 'failed', 'cancelled')
  if row[1] then rows[#rows + 1] = {flow, is_due(flow, now) and 1 or 0, unpack(row)} end
end
return rows

--- due
return call('ZRANGEBYSCORE', FLOWS_DUE, '-inf', digits(clock()), 'LIMIT', 0, ARGV[1])

--- change
-- uses parking pushing
-- durable; then for each change: version, removes, how many updates, how many words of jobs; the
-- updates; and the jobs, as `add_runs` takes them. An update is: id, state, due in, the four counts,
-- how many parts, and those.
local now = clock()

local function may_apply(version, at)
  local flow = ARGV[at]
  local has = call('HMGET', P .. 'flow:' .. flow, 'version', 'pending')
  if version ~= '' then return version == (has[1] or '0') end
  for i = at + 8, at + 7 + ARGV[at + 7] do
    local key = string.match(ARGV[i], '^[^\n]*')
    if call('ZLEXCOUNT', P .. 'flow-parts:' .. flow, '[' .. key .. '\n', '(' .. key .. '\v') > 0 then return false end
  end
  return (tonumber(has[2]) or 0) > 0
end

local function update(at)
  local flow, state, due_in, total, pending, failed, cancelled, parts = unpack(ARGV, at, at + 7)
  local key = P .. 'flow:' .. flow
  if state ~= '' and call('HINCRBY', key, 'version', 1) == 1 then
    call('ZADD', P .. 'flows', 0, flow)
    call('HSET', key, 'total', total, 'pending', pending, 'failed', failed, 'cancelled', cancelled)
  else
    count(flow, tonumber(total), pending, failed, cancelled)
  end
  if state ~= '' then
    call('HSET', key, 'state', state)
    if due_in == '' then call('ZREM', FLOWS_DUE, flow)
    else call('ZADD', FLOWS_DUE, due_in == '0' and 0 or digits(now + due_in), flow) end
  end
  for i = at + 8, at + 7 + parts do
    write_part(flow, ARGV[i])
    local revived = string.match(ARGV[i], '^stopped:(%x+)$')
    if revived then call('DEL', P .. 'result:' .. revived) end
  end
end

-- A full server takes no new flow, but lets its existing flows finish.
if ARGV[1] == '0' then write_although_full() end
local at, touched, due = 2, {}, {}
while ARGV[at] do
  local version, removes, updates, words = unpack(ARGV, at, at + 3)
  local flow, applies = ARGV[at + 4], may_apply(version, at + 4)
  at = at + 4
  for _ = 1, tonumber(updates) do
    if applies then update(at) end
    touched[#touched + 1], at = ARGV[at], at + 8 + ARGV[at + 7]
  end
  if applies then add_runs(at, at + words - 1) end
  if applies and removes == '1' then
    call('UNLINK', P .. 'flow:' .. flow, P .. 'flow-parts:' .. flow)
    call('ZREM', FLOWS_DUE, flow)
    call('ZREM', P .. 'flows', flow)
  end
  at = at + words
end
for _, flow in ipairs(touched) do
  if is_due(flow, now) then due[#due + 1] = flow end
end
return due
