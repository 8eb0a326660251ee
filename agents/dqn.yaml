version: 1
description: A shared phase-scoring policy, trained from scratch by DQN on the pressure reward.
source: cmp-gym train dqn --seed 1000002
policy: dqn/seed-1000002  # the best of three on the validation seeds
