"""Upper bounds on a policy's score: closed forms, perfect foresight, and the certified bound."""
