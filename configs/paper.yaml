version: 1
description: The evaluation of the C-MP paper, with a verdict on each of its claims.
scenarios: [arterial]
vary: {demand: [medium, high]}
agents: [c-mp, q-mp, tt-mp, pwbp, smoothing-mp, scats-l]
seeds: 10
engine: sumo
metrics: [travel_time_s, corridor_travel_time_s, fuel_l, max_wait_s, accumulation_growth_veh_h]
tuning:
  agent: c-mp
  grid:
    alpha: {start: 0, stop: 1, step: 0.1}
    beta: {start: 0, stop: 4, step: 0.1}
  seeds: 10
capacity: {low: 6000, high: 9000, step: 50}
paper:
  seeds: 10
  choices:
    as chosen: {}
    80% straight: {settings: {minor_straight_share: 0.8}}
    no lost-time scaling: {lost_time: false}
    1 s all-red: {settings: {all_red: 1, min_green: 2}}
    even spacing: {settings: {spacing: 225}}
    2 hours: {settings: {horizon: 7200}}
