version: 1
description: One policy for a street's own detectors and timing sheets, by PPO on generated corridors and networks.
algorithm: generalist
scenario: worlds  # the generated networks
start: generalist
samples: 36000000
envs: 12
learning_rate: 0.002
hyperparameters:
  worlds: 500
  corridors: 0.65
  bad_days: true
  history: true
  at_once: 30
  full_interval: 6
  trace: 75
  ent_coef: 0.1
  crowding: 0.012
  pedestrian: 4
evaluations: 4
validation_seeds: 48
validation: [{horizon: 1800}]
fine_tuning:
  start: generalist-v2
  samples: 2000000
  envs: 4
  learning_rate: 0.0005
  hyperparameters: {ent_coef: 0.02, minibatches: 24}
  evaluations: 5
  validation_seeds: 4
  validation: [{}]
