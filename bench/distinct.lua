-- Gives every request a URL of its own, under a prefix that differs for each run.
local prefix, count = "", 0
function init(args) prefix = args[1] end
function request()
  count = count + 1
  return wrk.format(nil, "/" .. prefix .. "/" .. count)
end
