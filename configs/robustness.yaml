version: 1
description: How much of each agent's lead over actuated control survives real sensors and bad days. --data adds two Arizona corridors.
scenarios: [arterial, cologne8, ingolstadt7, apache-trail, camelback]
imports:
  apache-trail: {source: apache-trail.csv}
  camelback: {source: camelback.csv}
scenario_settings:  # an import has this protocol already, with its own minimum greens
  arterial: {protocol: street, demand: 4500}
  cologne8: {protocol: street}
  ingolstadt7: {protocol: street}
agents: [actuated-coordinated, q-mp, c-mp, c-mp-plus, generalist, generalist-v2]
engine: fast
seeds: 3
robustness:
  sensors:
    ideal sensing: {}
    advance detectors: {sensing: detectors, detector_layout: stop_line_and_advance}
    own detectors: {sensing: detectors}
  days:
    normal: {}
    closure: {incidents: [{kind: closure, road: random, start: 25%, end: 50%}]}
    snow: {incidents: [{kind: speed, factor: 0.7}]}
    surge: {incidents: [{kind: surge, factor: 1.3, start: 25%, end: 50%}]}
    stuck on: {incidents: [{kind: detector_fault, share: 0.2, mode: stuck_on, start: 25%, end: 50%}]}
    stuck off: {incidents: [{kind: detector_fault, share: 0.2, mode: stuck_off, start: 25%, end: 50%}]}
    chatter: {incidents: [{kind: detector_fault, share: 0.2, mode: chatter, start: 25%, end: 50%}]}
    flash: {incidents: [{kind: signal_fault, signal: random, start: 25%, end: 35%}]}
    late data: {latency: 4}
