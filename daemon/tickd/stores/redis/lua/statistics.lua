-- Two hashes: workers' reports by id, and their sums by key.
local REPORTS, SUMS = P .. 'job-reports', P .. 'job-stats'

--- report
write_although_full()
call('HSETNX', REPORTS, ARGV[1], ARGV[2])

--- read
return {call('HGETALL', REPORTS), ARGV[1] and call('HMGET', SUMS, unpack(ARGV)) or {}}

--- merge
-- How many reports, their ids; then keys, each followed by its sum.
local last = 1 + ARGV[1]
for at = 2, last do
  if call('HEXISTS', REPORTS, ARGV[at]) == 0 then return end
end
for at = 2, last do call('HDEL', REPORTS, ARGV[at]) end
for at = last + 1, #ARGV, 2 do call('HSET', SUMS, ARGV[at], ARGV[at + 1]) end
