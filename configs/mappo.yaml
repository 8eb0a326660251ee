version: 1
description: MAPPO, one actor for all signals and a critic that sees them all (Yu et al. 2022).
algorithm: mappo
samples: 400000
envs: auto
learning_rate: 0.002
hyperparameters: {n_steps: 32, batch_size: 512, n_epochs: 3, gamma: 0.9, gae_lambda: 0.8, ent_coef: 0.003}
evaluations: 12
validation_seeds: 2
on_sumo:
  samples: 60000
  envs: 2
  hyperparameters: {n_steps: 128, batch_size: 128, n_epochs: 6}
  evaluations: 6
  validation_seeds: 1
