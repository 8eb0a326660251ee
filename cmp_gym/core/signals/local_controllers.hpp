// The controllers that run timing sheets in an episode, on both engines. This turns detectors and pedestrians into
// their calls, and their phases into what the heads show.
#pragma once

#include <span>
#include <vector>

#include "signals/ring_barrier.hpp"

namespace cmp_gym {

class LocalControllers {
 public:
  LocalControllers(const TimingSheets& sheets, std::uint64_t seed, bool keeps_events);

  // Before each time step. `vacant_for` has, for each detector, the s since a vehicle was last on it. Any value of a
  // step or more will do for one that nobody was on in the last step. Returns the sheets whose heads may have changed.
  std::span<const int> update(std::span<const float> vacant_for);

  [[nodiscard]] char letter(int head) const;  // SUMO's, for a row of the sheets' heads
  [[nodiscard]] const TimingSheets& sheets() const { return *sheets_; }
  [[nodiscard]] const std::vector<Event>& events() const { return events_; }

  template <class Archive>
  void serialize(Archive& archive) {
    for (RingBarrier& controller : controllers_) archive(controller);
    archive(now_, detectors_, arrivals_, events_);
  }

 private:
  struct DetectorState {
    Millis on_since = kLongAgo;
    Millis last_on = kLongAgo;
  };
  struct Arrivals {  // of pedestrians, at random
    Millis next = 0;
    std::uint64_t drawn = 0;
  };

  Phases read_detectors(int sheet, std::span<const float> vacant_for);
  Phases pedestrian_calls(const TimingSheet& sheet);
  void draw_arrival(int row);

  const TimingSheets* sheets_;
  std::uint64_t seed_;
  bool keeps_events_;
  Millis now_ = 0;
  std::vector<RingBarrier> controllers_;
  std::vector<DetectorState> detectors_;
  std::vector<Arrivals> arrivals_;  // by phase
  std::vector<Event> events_;
  std::vector<int> changed_;
};

}  // namespace cmp_gym
