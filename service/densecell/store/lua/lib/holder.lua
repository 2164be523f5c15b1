-- One agent at a time for each cell: two on one grant would put twice as much on the macro.
-- An agent that gives no id counts as '', so two of those cannot be told apart.

local RIVAL_ALERT_MS = 15000

local function is_rival(account, agent)
  return (account.agent or '') ~= agent and may_be_on_air(account)
end

-- A restart looks the same at first. It is two agents only if the holder is heard from between two of the rival's calls.
local function turn_rival_away(cell, account)
  if account.rival == 'beside the holder' then flag('duplicate_agent', cell, now_ms + RIVAL_ALERT_MS) end
  if account.rival ~= 'seen' then
    account.rival = 'seen'
    save_account(cell, account)
    announce('cell ' .. network .. ' ' .. cell)
  end
  refuse('conflict', 'agent', "another agent holds this cell's lease; stop it, or wait for that lease to end")
end

-- Returns whether the account needs saving.
local function admit_agent(cell, account, agent)
  if agent ~= '' and agent == account.agent_left then refuse('conflict', 'agent', 'this agent has left') end
  if is_rival(account, agent) then turn_rival_away(cell, account) end
  if (account.agent or '') ~= agent then
    account.agent, account.rival = agent, nil
    return true
  end
  if account.rival ~= 'seen' then return false end
  account.rival = 'beside the holder'
  return true
end
