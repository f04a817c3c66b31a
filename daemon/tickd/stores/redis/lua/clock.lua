--- now
return clock()

--- hasten
-- uses parking index
-- line, queue, the latest due, how many delayed jobs have been passed, the pattern of undelayed ids.
-- Returns how many have been passed now, and the latest due that was changed; or nothing at the end.
local set, queue, passed, now, latest = P .. ARGV[1] .. ARGV[2], ARGV[2], tonumber(ARGV[4]), clock(), 0
local first, stop = call('ZCOUNT', set, '-inf', digits(now)) + passed, call('ZCOUNT', set, '-inf', ARGV[3])
if first >= stop then return end
for _, job in ipairs(call('ZRANGE', set, first, math.min(first + 500, stop) - 1)) do
  local due, id, attempts = string.match(job, HEAD)
  if attempts == '0' and string.find(id, ARGV[5]) then
    call('ZREM', set, job)
    add_waiting(queue, digits(now) .. string.sub(job, #due + 1))
    latest = tonumber(due)
  else
    passed = passed + 1
  end
end
if latest > 0 then wake(P .. 'bell:' .. queue) end
return {passed, latest}
