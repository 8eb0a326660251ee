version: 1
description: PressLight, DQN on counts along each lane, rewarded for low pressure (Wei et al. 2019).
algorithm: presslight
samples: 400000
envs: auto
hidden: 64
learning_rate: 0.002
hyperparameters:
  gamma: 0.8
  buffer_size: 200000
  learning_starts: 4000
  batch_size: 512
  gradient_steps: 2
  train_freq: 1
  target_update_interval: 5000
  exploration_fraction: 0.3
  exploration_initial_eps: 0.3
  exploration_final_eps: 0.05
evaluations: 12
validation_seeds: 2
on_sumo:
  samples: 60000
  envs: 2
  hyperparameters: {learning_starts: 1000, batch_size: 128, gradient_steps: 1, target_update_interval: 1000}
  evaluations: 6
  validation_seeds: 1
