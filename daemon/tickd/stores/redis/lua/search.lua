-- Whether the text has, in any case, each of the words from ARGV[first] on.
local function has_words(text, first)
  if not ARGV[first] then return true end
  text = string.lower(text)
  for at = first, #ARGV do
    if not string.find(text, ARGV[at], 1, true) then return false end
  end
  return true
end
