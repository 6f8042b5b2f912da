"""From readings with stamps to one reading for each time slot."""

#: A slot before every real one: `through` before there has been any reading. `-NEVER` is after
#: every real one. It is half the least int64, so that the difference of two real slots fits one.
NEVER = -(2**62)
#: How many slots one sensor's readings may lead or lag another's and still be paired. It trades
#: patience for memory: 20 s at 100 readings a second.
DEPTH = 2048
