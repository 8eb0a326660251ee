// An actuated ring-and-barrier controller, free or coordinated.
//
// Each ring serves its called phases in order, and the rings cross a barrier together. It changes the lights only at
// time steps, so that no interval is cut short. Its cycle and force-offs keep their exact times, and so never drift.
#pragma once

#include <array>
#include <bit>
#include <limits>
#include <optional>
#include <span>
#include <vector>

#include "signals/events.hpp"

namespace cmp_gym {

inline constexpr Millis kLongAgo = std::numeric_limits<Millis>::min() / 4;
inline constexpr Millis kNotDue = std::numeric_limits<Millis>::max() / 4;

// What the heads follow from.
struct Indications {
  Phases green = 0;
  Phases yellow = 0;
  Phases red_clearance = 0;
  std::array<Phases, kMostRings> following{};  // for a ring in its clearance, the phases that are sure to come next

  bool operator==(const Indications&) const = default;
};

class RingBarrier {
 public:
  // It runs without calls from the start of its cycle up to time 0. Events are added to a `log` that is not null.
  RingBarrier(const TimingSheets& sheets, int number, std::vector<Event>* log);

  // Before `update`: a detector of these phases was last on at `time`.
  void extend(Phases phases, Millis time);
  // Sets the lights for the step that begins `now`. The calls are those of the step before.
  void update(Millis now, Phases vehicle_calls, Phases pedestrian_calls, std::vector<Event>* log);

  [[nodiscard]] const Indications& indications() const { return shown_; }

  template <class Archive>
  void serialize(Archive& archive) {
    archive(rings_, timers_, shown_, called_, locked_, pedestrian_calls_, barrier_, crossing_, cycle_start_);
  }

 private:
  // kEndingGreen lasts until its clearance would end with the other rings'.
  enum class Interval : std::uint8_t { kIdle, kGreen, kEndingGreen, kYellow, kRedClearance };
  enum class Pedestrians : std::uint8_t { kDontWalk, kWalk, kClearance };

  struct Ring {
    int phase = -1;  // the latest since the barrier
    int next = -1;   // the one that it is committed to
    Interval interval = Interval::kIdle;
    Pedestrians pedestrians = Pedestrians::kDontWalk;
    EventCode termination = EventCode::kNothing;  // why its green may end
    Millis green_at = 0;
    Millis opposed_at = kNotDue;  // since when a conflicting call has waited
    Millis until = 0;             // the end of an interval after the green
    Millis pedestrians_until = 0;
  };
  struct Timers {
    Millis called_at = 0;
    Millis extended_at = kLongAgo;
  };
  // The next group of phases that has a call beyond the barrier. It can be the present group again.
  struct Crossing {
    int barrier = 0;
    Millis cycle_start = 0;
    Phases called = 0;
  };

  void note_calls(Phases vehicle_calls, Phases pedestrian_calls);
  [[nodiscard]] Phases serviceable(Millis cycle_start) const;
  [[nodiscard]] Phases still_to_come(int ring) const;
  [[nodiscard]] std::optional<Crossing> next_crossing(Phases called) const;
  [[nodiscard]] bool may_yield_later() const;
  [[nodiscard]] int first_beyond(int ring, const Crossing& crossing) const;

  void time_clearance(int ring);
  void start_greens();
  void start_green(int ring, int phase);
  void start_walk(Ring& ring);
  void time_pedestrians(Ring& ring, bool opposed);
  void end_greens();
  [[nodiscard]] bool may_end(Ring& ring, bool opposed);
  [[nodiscard]] EventCode termination(const Ring& ring) const;
  [[nodiscard]] Millis allowed_gap(const Ring& ring) const;
  void cross(const Crossing& crossing);
  void end_green(int ring, Millis at, Phases following);
  void note(EventCode code, int phase);

  const TimingSheet* sheet_;
  std::span<const SheetPhase> phases_;
  Millis step_;
  Millis now_ = 0;
  std::vector<Event>* log_;  // during a call

  std::vector<Ring> rings_;
  std::vector<Timers> timers_;  // by phase
  Indications shown_;
  Phases called_ = 0;
  Phases locked_ = 0;
  Phases pedestrian_calls_ = 0;
  int barrier_ = 0;
  bool crossing_ = false;  // the rings are on their way to `barrier_`
  Millis cycle_start_ = 0;
};

// Calls `visit(phase)` for each, in order.
template <class Visit>
void for_each_phase(Phases phases, Visit visit) {
  for (; phases != 0; phases &= phases - 1) visit(std::countr_zero(phases));
}

}  // namespace cmp_gym
