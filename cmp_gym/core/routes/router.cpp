#include "routes/router.hpp"

#include <algorithm>
#include <bit>
#include <functional>
#include <limits>
#include <utility>

#include "support/simd.hpp"

namespace cmp_gym {
namespace {

constexpr int kSampleSeconds = 5;
constexpr int kSamplesInPeriod = 3;     // the estimate changes once a period
constexpr int kPeriods = 12;            // 180 s in all
constexpr float kSlowdownUnits = 4096;  // in one metre a step
constexpr float kCrawl = 0.001F;
constexpr std::size_t kMostTableEntries = std::size_t{1} << 25;

// A heap of edges by cost. Costs are not negative, so their bits sort as they do.
constexpr std::uint64_t kNoEntry = std::numeric_limits<std::uint64_t>::max();

std::uint64_t entry_of(float cost, int edge) {
  return std::uint64_t{std::bit_cast<std::uint32_t>(cost)} << 32 | static_cast<std::uint32_t>(edge);
}

void push(std::vector<std::uint64_t>& heap, std::uint64_t entry) {
  heap.push_back(entry);
  std::ranges::push_heap(heap, std::greater{});
}

// The cheapest edge, of the heap and one further entry.
int pop(std::vector<std::uint64_t>& heap, std::uint64_t entry = kNoEntry) {
  if (!heap.empty() && heap.front() < entry) {
    if (entry != kNoEntry) heap.push_back(entry);
    std::ranges::pop_heap(heap, std::greater{});
    entry = heap.back();
    heap.pop_back();
  }
  return static_cast<int>(entry & 0xFFFFFFFF);
}

}  // namespace

TravelTimes::TravelTimes(const Network& network)
    : steps_(network.edges.size() + 1), slowdown_(network.edges.size()), periods_(kPeriods) {
  update(network);
}

bool TravelTimes::sample_is_due(float seconds) const {
  return seconds >= static_cast<float>((samples_ + 1) * kSampleSeconds);
}

void TravelTimes::add(const Network& network, std::span<const Sample> samples) {
  const int period = samples_ / kSamplesInPeriod % kPeriods;
  std::vector<Change>& changes = periods_[period];
  if (samples_ % kSamplesInPeriod == 0) changes.clear();
  for (const Sample& sample : samples) {
    const auto slowdown = static_cast<int>(kSlowdownUnits * sample.slowdown);
    changes.push_back({sample.edge, slowdown});
    slowdown_[sample.edge] += slowdown;
  }
  if (++samples_ % kSamplesInPeriod != 0) return;
  update(network);
  for (const Change& change : periods_[(period + 1) % kPeriods]) slowdown_[change.edge] -= change.slowdown;
}

void TravelTimes::update(const Network& network) {
  constexpr float kToMean = 1 / (kSlowdownUnits * kPeriods * kSamplesInPeriod);
  const auto& [lengths, speeds, least_steps] = network.edge_columns;
  for (std::size_t edge = 0; edge < slowdown_.size(); ++edge) {
    const float speed = speeds[edge] - static_cast<float>(slowdown_[edge]) * kToMean;
    steps_[edge] = max(lengths[edge] / max(speed, kCrawl), least_steps[edge]);
  }
}

FreeFlowTimes::FreeFlowTimes(const Network& network)
    : arcs_into_(network.n_roads), unknown_(network.n_roads), once_(network.n_roads), times_(network.n_roads) {
  const TravelTimes empty_roads(network);
  for (int road = 0; road < network.n_roads; ++road) {
    for (const Turn& turn : network.edges[road].turns.of(network.turns)) {
      arcs_into_[turn.to].push_back({road, empty_roads.cost(turn)});
    }
  }
}

std::span<const float> FreeFlowTimes::to(int destination) const {
  if (destination * times_.size() > kMostTableEntries) return unknown_;
  std::vector<float>& times = times_[destination];
  std::call_once(once_[destination], [&] {
    times.assign(times_.size(), kFar);
    times[destination] = 0;
    std::vector<std::uint64_t> heap;
    for (push(heap, entry_of(0, destination)); !heap.empty();) {
      const int road = pop(heap);
      for (const Arc& arc : arcs_into_[road]) {
        if (times[road] + arc.steps >= times[arc.from]) continue;
        times[arc.from] = times[road] + arc.steps;
        push(heap, entry_of(times[arc.from], arc.from));
      }
    }
  });
  return times;
}

// A* (Hart, Nilsson and Raphael 1968), guided by the free-flow times.
std::span<const int> Router::quickest(const Network& network, const TravelTimes& times, const FreeFlowTimes& free_flow,
                                      int origin, int destination, Classes vehicle_class) {
  if (++search_ == 0) {
    labels_.clear();
    search_ = 1;
  }
  labels_.resize(network.n_roads);
  heap_.clear();
  route_.clear();
  const std::span<const float> remaining = free_flow.to(destination);
  labels_[origin] = {.cost = 0, .previous = kNone, .search = search_};
  for (int road = origin; road != destination;) {
    std::uint64_t best = kNoEntry;  // it mostly comes next, so it is kept out of the heap
    for (const Turn& turn : network.edges[road].turns.of(network.turns)) {
      if (remaining[turn.to] >= kFar) continue;
      const float cost = labels_[road].cost + times.cost(turn);
      Label& next = labels_[turn.to];
      if ((turn.classes & vehicle_class) == 0 || (next.search == search_ && cost >= next.cost)) continue;
      next = {.cost = cost, .previous = road, .search = search_};
      const std::uint64_t entry = entry_of(cost + remaining[turn.to], turn.to);
      if (best != kNoEntry) push(heap_, max(best, entry));
      best = min(best, entry);
    }
    if (best == kNoEntry && heap_.empty()) return {};
    road = pop(heap_, best);
  }
  for (int road = destination; road != kNone; road = labels_[road].previous) route_.push_back(road);
  std::ranges::reverse(route_);
  return route_;
}

}  // namespace cmp_gym
