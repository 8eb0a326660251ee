version: 1
description: CoLight, one Q-network with attention over the nearest signals (Wei et al. 2019).
algorithm: colight
samples: 400000
envs: auto
hidden: 32
learning_rate: 0.002
hyperparameters:
  gamma: 0.8
  buffer_size: 200000
  learning_starts: 4000
  batch_size: 256
  gradient_steps: 2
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
