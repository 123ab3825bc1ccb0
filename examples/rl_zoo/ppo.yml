# Untuned PPO hyperparameters for RL Zoo, for each environment. docs/own-agents.md has the commands.
#
# for_learning scales the observations and the rewards, and its rewards suit any usual gamma.
WindStorage-v0: &shared
  policy: MlpPolicy
  env_wrapper:
    - wind_storage_env.for_learning
  normalize: false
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

BatteryImbalance-v0:
  <<: *shared
  n_timesteps: 1000000
