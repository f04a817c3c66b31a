--- greet
-- Our format, and 1 for a visitor. Returns the store's format.
local format = call('GET', P .. 'format')
if not format and ARGV[2] == '0' then
  write_although_full()
  call('SET', P .. 'format', ARGV[1])
end
return format or ARGV[1]

--- set_flags
-- token, how many to lower, their names, the names to raise.
write_although_full() -- A paused queue may be what has filled the server.
if not call('SET', P .. 'answer:' .. ARGV[1], 1, 'NX', 'EX', 60) then return end
local now, lowered = clock(), 2 + ARGV[2]
for i = 3, #ARGV do
  if i <= lowered then
    call('HDEL', P .. 'flags', ARGV[i])
  else
    local before = tonumber(call('HGET', P .. 'flags', ARGV[i])) or 0
    call('HSET', P .. 'flags', ARGV[i], digits(math.max(now, before + 1)))
  end
end
for _, supervisor in ipairs(call('ZRANGE', P .. 'beaten', 0, -1)) do
  wake(P .. 'news:' .. supervisor)
end

--- send
-- supervisor, id, request, life.
write_although_full()
call('HSETNX', P .. 'requests:' .. ARGV[1], ARGV[2], digits(clock()) .. ARGV[3])
call('PEXPIRE', P .. 'requests:' .. ARGV[1], ARGV[4])
wake(P .. 'news:' .. ARGV[1])

--- poll
return {call('HGETALL', P .. 'flags'), call('HVALS', P .. 'requests:' .. ARGV[1])}

--- beat
call('HSET', P .. 'heartbeats', ARGV[1], ARGV[2])
call('ZADD', P .. 'beaten', digits(clock()), ARGV[1])

--- leave
call('HDEL', P .. 'heartbeats', ARGV[1])
call('ZREM', P .. 'beaten', ARGV[1])

--- heartbeats
local now, beaten, found = clock(), call('ZRANGE', P .. 'beaten', 0, -1, 'WITHSCORES'), {}
for i = 1, #beaten, 2 do
  local heartbeat = call('HGET', P .. 'heartbeats', beaten[i])
  if heartbeat then found[#found + 1] = {heartbeat, now - beaten[i + 1]} end
end
return found

--- tidy
-- The life of a heartbeat, and of a sample. All else that grows has an expiry.
local now = clock()
for _, id in ipairs(call('ZRANGEBYSCORE', P .. 'beaten', '-inf', digits(now - ARGV[1]))) do
  call('HDEL', P .. 'heartbeats', id)
  call('ZREM', P .. 'beaten', id)
end
call('ZREMRANGEBYSCORE', P .. 'samples', '-inf', digits(now - ARGV[2]))
