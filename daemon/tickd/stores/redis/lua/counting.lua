-- A flow is the hash flow:ID. `flows` has all their ids, and `flows-due` those that will be due, by
-- that time. A flow's parts are in the sorted set flow-parts:ID, each as key, newline and value.
local FLOWS_DUE = P .. 'flows-due'

local function is_due(flow, now)
  return (tonumber(call('ZSCORE', FLOWS_DUE, flow)) or math.huge) <= now
end

-- A key alone removes the part. Returns whether there was one.
local function write_part(flow, part)
  local parts, key = P .. 'flow-parts:' .. flow, string.match(part, '^[^\n]*')
  local had = call('ZREMRANGEBYLEX', parts, '[' .. key .. '\n', '(' .. key .. '\v') > 0
  if part ~= key and call('EXISTS', P .. 'flow:' .. flow) == 1 then call('ZADD', parts, 0, part) end
  return had
end

local function count(flow, total, pending, failed, cancelled)
  local key = P .. 'flow:' .. flow
  local was = call('HMGET', key, 'total', 'pending', 'failed', 'cancelled')
  if not was[1] then return end
  pending, failed, cancelled = was[2] + pending, was[3] + failed, was[4] + cancelled
  call('HSET', key, 'total', was[1] + total, 'pending', pending, 'failed', failed, 'cancelled', cancelled)
  if total ~= 0 or (pending > 0) ~= (was[2] + 0 > 0) or (failed + cancelled > 0) ~= (was[3] + was[4] > 0) then
    call('HINCRBY', key, 'version', 1)
    call('ZADD', FLOWS_DUE, 0, flow)
  end
end

local function count_ending(flow, id, kind, result)
  local failed = kind == 'failed' or kind == 'expired'
  if failed then write_part(flow, 'failed:' .. id .. '\n') end
  if kind == 'done' and result ~= '' then write_part(flow, 'result:' .. id .. '\n' .. result) end
  count(flow, 0, -1, failed and 1 or 0, kind == 'cancelled' and 1 or 0)
end

-- For a job that may have been retried. 0.1.0 does that without telling the flow.
local function count_retry(flow, id)
  if flow and flow ~= '' and write_part(flow, 'failed:' .. id) then count(flow, 0, 1, -1, 0) end
end
