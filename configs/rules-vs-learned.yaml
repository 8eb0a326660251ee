version: 1
description: The trained policies and C-MP+ against the paper's controllers and simple baselines, for two hours on the arterial.
scenarios: [arterial]
settings: {horizon: 7200}
vary: {demand: [medium, high]}
agents: [ppo, dqn, c-mp-plus, c-mp, q-mp, tt-mp, pwbp, smoothing-mp, scats-l, fixed-time, greedy, advanced-mp, generalist,
  generalist-v2, cv-mp, transit-mp, pq-mp, capacity-mp, switching-mp, cycle-mp]
seeds: 10
engine: sumo
metrics: [travel_time_s, corridor_travel_time_s, fuel_l, max_wait_s, accumulation_growth_veh_h]
tuning:
  agent: c-mp
  grid:
    alpha: {start: 0, stop: 1, step: 0.2}
    beta: [0, 0.1, 0.2, 0.3, 0.5, 0.75, 1]
capacity: {low: 6000, high: 9000, step: 50}
