# PPO in RL Zoo: a starting point for each env. docs/own-agents.md has the commands.
#
# ShapedReward leaves the best policy as it is if gamma is the scenario's discount. For the
# undiscounted scenarios with long episodes, gamma is a little under 1.
WindStorage-v0: &shared
  policy: MlpPolicy
  env_wrapper:
    - wind_storage_env.BalanceAction
    - wind_storage_env.ShapedReward
  normalize: true
  n_envs: 16
  n_timesteps: 500000
  n_steps: 128
  batch_size: 256
  n_epochs: 5
  gamma: 0.99
  gae_lambda: 0.9
  learning_rate: lin_0.001

WindStorageHourly-v0:
  <<: *shared
  n_timesteps: 1000000

WindStorageDayAhead-v0:
  <<: *shared
  n_timesteps: 2000000

WindStorageAncillary-v0:
  <<: *shared
  n_timesteps: 2000000

WindStorageBlock-v0:
  <<: *shared
  gamma: 1.0

BuildingBattery-v0:
  <<: *shared
  n_timesteps: 1000000
  gamma: 0.995
