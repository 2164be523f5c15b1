-- ARGV: '', commands as JSON, keys as JSON. Returns the ACL rules that this user lacks for them.
-- kind: bare

if not redis.acl_check_cmd then return {} end

-- Some servers check the number of arguments first, so this tries each.
local function allowed(command, argument)
  local arguments = {argument, 0, argument, argument, argument}
  if command ~= 'EVALSHA' then arguments[2] = argument end
  for count = #arguments, 0, -1 do
    local understood, verdict = pcall(redis.acl_check_cmd, command, unpack(arguments, 1, count))
    if understood then return verdict end
  end
  return true
end

-- A refusal does not say whether the command or the key is at fault, so each key is tried with two pairs of commands.
local missing, usable_key, refused_key = {}, nil, false
for _, name in ipairs(cjson.decode(ARGV[3])) do
  if (allowed('GET', name) or allowed('HGET', name)) and (allowed('SET', name) or allowed('HSET', name)) then
    usable_key = name
  else
    refused_key = true
  end
end
if refused_key then missing[1] = '~densecell:*' end

for _, command in ipairs(cjson.decode(ARGV[2])) do
  local on_channel = command == 'PUBLISH' or command == 'SUBSCRIBE'
  if not on_channel and usable_key and not allowed(command, usable_key) then
    missing[#missing + 1] = '+' .. string.lower(command)
  end
end
local publishes, subscribes = allowed('PUBLISH', shared.events), allowed('SUBSCRIBE', shared.events)
if not publishes and not subscribes then missing[#missing + 1] = '&' .. shared.events end
if not publishes then missing[#missing + 1] = '+publish' end
if not subscribes then missing[#missing + 1] = '+subscribe' end
return missing
