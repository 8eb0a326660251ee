version: 1
description: PPO with one phase-scoring policy for all signals, from scratch on randomised arterials.
algorithm: ppo
scenario: arterial
engine: fast
settings: {reward: delay}
randomise:
  demand: {low: 6000, high: 8600}
  spacing: {low: 130, high: 320, size: 7}
  minor_straight_share: {low: 0.85, high: 0.95}
samples: 8000000
envs: 96
shaping: {scale: 0.0001, wait_penalty: 2, crowding_penalty: 12}
learning_rate: 0.002
hyperparameters: {n_steps: 32, batch_size: 1024, n_epochs: 3, gamma: 0.99, gae_lambda: 0.9, ent_coef: 0.003}
evaluations: 16
validation:
  - {demand: medium, horizon: 7200}
  - {demand: high, horizon: 7200}
on_sumo:
  samples: 60000
  envs: 2
  shaping: {scale: 0.002, wait_penalty: 0.5, crowding_penalty: 0}
  hyperparameters: {n_steps: 128, batch_size: 128, n_epochs: 6, gamma: 0.9, gae_lambda: 0.8}
  evaluations: 6
  validation_seeds: 1
on_imported:
  samples: 3000000
  envs: 24
  shaping: {scale: 0.002, wait_penalty: 0.5, crowding_penalty: 0}
  hyperparameters: {gamma: 0.9, gae_lambda: 0.8}
  evaluations: 12
