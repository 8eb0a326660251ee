version: 1
description: The arterial under a street's rules, with fixed plans, actuation, pressure rules and learned policies.
scenarios: [arterial]
settings: {protocol: street}
vary: {demand: [3500, 4500, 5500]}
agents: [fixed-time, actuated, actuated-coordinated, greedy, advanced-mp, q-mp, pwbp, c-mp, c-mp-plus, ppo, dqn, generalist,
  generalist-v2]
retime: true
seeds: 5
metrics: [delay_s, travel_time_s, corridor_travel_time_s, stops_per_vehicle, max_wait_s]
