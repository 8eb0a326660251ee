version: 1
description: Arizona DOT's corridors under their own timing sheets and their rivals. It needs --data, your copy of the files.
scenarios: [67th-ave, apache-trail, camelback, cortaro-am, cortaro-pm, dunlap, union-hills]
imports:
  67th-ave: {source: 67th-ave.csv}
  apache-trail: {source: apache-trail.csv}
  camelback: {source: camelback.csv}
  cortaro-am: {source: cortaro-am.csv}
  cortaro-pm: {source: cortaro-pm.csv}
  dunlap: {source: dunlap.csv}
  union-hills: {source: union-hills.csv}
agents: [native, actuated-coordinated, greedy, q-mp, c-mp, c-mp-plus, generalist, generalist-v2]
seeds: 5
metrics: [delay_s, stops_per_vehicle, max_wait_s, pedestrian_wait_s]
