-- Jobs may dispatch on a full server, or they would fail one by one and never drain it. That ends
-- once there are a thousand more jobs than at first, so that the server's host keeps some memory.
do
  local jobs = call('HLEN', P .. 'index')
  local at_first = tonumber(call('GET', P .. 'full-at')) or jobs
  if jobs < at_first + 1000 then
    write_although_full()
    call('SET', P .. 'full-at', at_first, 'EX', 600)
  end
end

