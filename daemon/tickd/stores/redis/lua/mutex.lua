local key, owner = P .. 'mutex:' .. ARGV[1], ARGV[2]
local holder = call('GET', key)

--- create
if holder and holder ~= owner then return 0 end
call('SET', key, owner, 'PX', ARGV[3])
return 1

--- renew
return holder == owner and call('PEXPIRE', key, ARGV[3]) or 0

--- forget
if holder == owner then call('DEL', key) end
