version: 1
description: The network's own signal program, untouched.
rule: cmp_gym.agents.simple:InsideSumo
parameters: {program: native}
