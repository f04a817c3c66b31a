local P = KEYS[1]
local call = redis.call

-- Milliseconds by the server's clock: hosts' own clocks never decide anything.
local function clock()
  local time = call('TIME')
  return time[1] * 1000 + math.floor(time[2] / 1000)
end

-- Lua's own conversion keeps only 14 digits.
local function digits(number)
  return string.format('%d', number)
end

-- A list with one item wakes one blocked reader. True if the list was empty.
local function wake(list)
  if call('EXISTS', list) == 0 then
    call('RPUSH', list, '')
    call('PEXPIRE', list, 60000)
    return true
  end
end

-- A full server refuses a script only at its first write, and only if that one takes memory.
local function write_although_full()
  call('DEL', P)
end

local function due_of(job)
  return tonumber(string.match(job, '^%d*')) or 0
end
