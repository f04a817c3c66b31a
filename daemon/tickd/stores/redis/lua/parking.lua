-- Hidden jobs that wait at a gate. There may be a gate for each of a million keys, so what `stats`
-- needs is kept up: `parked-count` by queue, and in parked-gates:Q each parking's oldest due.
-- A parking is a gate's name, followed by a tab for the jobs that have a rate.
local function hidden_parked(parking, queue)
  return P .. 'hidden-parked:' .. parking .. ':' .. queue
end

local function count_parked(parking, queue, more)
  local oldest = call('ZRANGE', hidden_parked(parking, queue), 0, 0, 'WITHSCORES')[2]
  call('HINCRBY', P .. 'parked-count', queue, more)
  if oldest then call('ZADD', P .. 'parked-gates:' .. queue, oldest, parking)
  else call('ZREM', P .. 'parked-gates:' .. queue, parking) end
end

local function set_timer(gate, queue, at)
  call('ZADD', P .. 'gate-timers:' .. queue, 'LT', digits(at), gate)
end
