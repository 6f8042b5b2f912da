"""From readings with stamps to one reading for each time slot."""
