// Routes for trips that have none: the quickest by the mean speeds of the last three minutes, as in SUMO.
#pragma once

#include <cstdint>
#include <memory>
#include <mutex>
#include <span>
#include <vector>

#include "network/demand.hpp"

namespace cmp_gym {

// An episode's estimate of the time that each edge takes.
class TravelTimes {
 public:
  struct Sample {
    int edge = 0;
    float slowdown = 0;  // by which the mean speed is below the limit
  };

  TravelTimes() = default;
  explicit TravelTimes(const Network& network);

  [[nodiscard]] bool sample_is_due(float seconds) const;
  // Takes the edges that have vehicles.
  void add(const Network& network, std::span<const Sample> samples);
  // Steps from the end of one road to the end of the next.
  [[nodiscard]] float cost(const Turn& turn) const {
    return steps_[turn.via] + steps_[turn.second_via] + steps_[turn.to];
  }

  template <class Archive>
  void serialize(Archive& archive) {
    archive(steps_, slowdown_, periods_, samples_);
  }

 private:
  struct Change {
    int edge = 0;
    std::int32_t slowdown = 0;
  };

  void update(const Network& network);

  std::vector<float> steps_;
  std::vector<std::int32_t> slowdown_;  // below the limit, summed over the samples; whole, so that none is left over
  std::vector<std::vector<Change>> periods_;  // a ring
  int samples_ = 0;
};

// The steps at free flow from each road to a destination, worked out when first needed. All threads share them.
class FreeFlowTimes {
 public:
  explicit FreeFlowTimes(const Network& network);
  [[nodiscard]] std::span<const float> to(int destination) const;

 private:
  struct Arc {
    int from = 0;
    float steps = 0;
  };

  std::vector<std::vector<Arc>> arcs_into_;
  std::vector<float> unknown_;  // zeros, for a network whose table would be too large
  mutable std::vector<std::once_flag> once_;
  mutable std::vector<std::vector<float>> times_;
};

// One thread's memory for searches. No result depends on what it holds.
class Router {
 public:
  // The roads from `origin` to `destination`, or none. They are valid until the next search.
  std::span<const int> quickest(const Network& network, const TravelTimes& times, const FreeFlowTimes& free_flow,
                                int origin, int destination, Classes vehicle_class);

 private:
  struct Label {
    float cost = 0;
    int previous = 0;
    std::uint32_t search = 0;  // the latest that reached it
  };

  std::vector<Label> labels_;
  std::vector<std::uint64_t> heap_;
  std::vector<int> route_;
  std::uint32_t search_ = 0;
};

}  // namespace cmp_gym
