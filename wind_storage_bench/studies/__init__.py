"""The studies: benchmark, sweep, sizing, the leaderboard and training seeds."""
