"""What no policy can beat: closed forms, the clairvoyant's score, and the certified bound."""
