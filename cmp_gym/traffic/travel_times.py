"""How far it is from one signal to the next, and how long a platoon takes."""

from cmp_gym.traffic.network import Network

START_UP = 2  # s that a vehicle loses between two stop lines, beyond its free-flow time


def signal_distances(network: Network) -> dict[tuple[int, int], float]:
    """In m, for each pair of neighbours."""
    return dict(zip(map(tuple, network.neighbours.tolist()), network.distances.tolist(), strict=True))


def free_flow_times(network: Network) -> dict[tuple[int, int], float]:
    """In s, from each movement's stop line to that of each of its successors."""
    metres, signal = signal_distances(network), network.signal
    return {
        (m, n): metres.get((signal[m], signal[n]), network.length[n]) / network.free_speed[n]
        for m, successors in enumerate(network.successors)
        for n in successors
    }
