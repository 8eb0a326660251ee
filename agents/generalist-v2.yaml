version: 1
description: One trained policy for a street's own detectors and timing sheets, from generated corridors and networks.
source: cmp-gym train generalist-v2
policy: generalist-v2/seed-1000001
