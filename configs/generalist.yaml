version: 1
description: One policy for any network, by PPO in a thousand generated towns.
algorithm: generalist
scenario: worlds
samples: 8000000
envs: 4
hidden: 64
learning_rate: 0.003
evaluations: 4
validation_seeds: 48
fine_tuning:
  samples: 2000000
  learning_rate: 0.0005
  hyperparameters: {ent_coef: 0.003}
  evaluations: 5
  validation_seeds: 4
