"""The first step of a study: choosing its policies and its episodes."""
