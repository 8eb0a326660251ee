// A high-resolution controller log, with the codes of the Indiana enumerations (Sturdevant et al. 2012).
#pragma once

#include <cstdint>

#include "signals/timing_sheet.hpp"

namespace cmp_gym {

enum class EventCode : std::uint8_t {
  kNothing = 0,
  kBeginGreen = 1,
  kGapOut = 4,
  kMaxOut = 5,
  kForceOff = 6,
  kBeginYellow = 8,
  kBeginRedClearance = 10,
  kEndRedClearance = 11,
  kBeginWalk = 21,
  kBeginPedestrianClearance = 22,
  kBeginDontWalk = 23,
};

struct Event {
  Millis time = 0;
  int signal = 0;
  EventCode code = EventCode::kNothing;
  int phase = 0;  // its number
};

}  // namespace cmp_gym
