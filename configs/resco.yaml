version: 1
description: The six real networks of RESCO, under its protocol, with methods trained on each.
scenarios: [cologne1, cologne3, cologne8, ingolstadt1, ingolstadt7, ingolstadt21]
settings:
  protocol: resco
  teleport: null  # these networks never teleport, and result folders of 0.2.0 record it this way
agents: [native, actuated, fixed-time, greedy, c-mp, c-mp-plus, ppo, generalist, generalist-v2]
training:
  methods: [idqn, mplight, ppo-trained=ppo]
  keys: {demand_variation: 0}  # RESCO trains on the demand that it reports on
seeds: 10
metrics: [delay_s, travel_time_s, max_wait_s]
