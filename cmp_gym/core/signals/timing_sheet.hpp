// The timing sheets of ring-and-barrier controllers, with their detectors and signal heads. They are constant.
//
// The terms are those of the Signal Timing Manual (NCHRP Report 812) and NTCIP 1202.
#pragma once

#include <array>
#include <cstdint>
#include <vector>

#include "support/range.hpp"

namespace cmp_gym {

using Millis = std::int64_t;
using Phases = std::uint32_t;  // a bit for each phase of a sheet, in the sheet's order
inline constexpr int kMostPhases = 32;
inline constexpr int kMostRings = 8;

enum class Recall : std::uint8_t { kOff, kSoft, kMinimum, kMaximum };

// In the next two structs, Python gives the fields above the blank line, and `TimingSheets` derives the rest.

struct SheetPhase {
  int sheet = 0;
  int number = 0;
  int barrier = 0;  // which group of concurrent phases it belongs to
  int ring = 0;
  Millis min_green = 0;
  Millis passage = 0;
  Millis max_green = 0;
  Millis time_before_reduction = 0;
  Millis time_to_reduce = 0;  // 0 for no gap reduction
  Millis min_gap = 0;
  Millis yellow = 0;
  Millis red_clearance = 0;
  Millis walk = 0;  // 0 for no pedestrian signal
  Millis pedestrian_clearance = 0;
  Millis force_off = 0;  // from the start of the cycle; a coordinated phase's yield point
  Recall recall = Recall::kOff;
  bool pedestrian_recall = false;
  bool rest_in_walk = false;
  bool locking_memory = false;
  bool dual_entry = false;
  bool simultaneous_gap_out = false;
  bool coordinated = false;
  bool inhibit_max = false;     // under coordination, so that its force-off is fixed and does not float
  double pedestrian_calls = 0;  // an hour

  Millis last_call = 0;  // in the cycle, after which a new call has to wait for the next

  [[nodiscard]] Millis clearance() const { return yellow + red_clearance; }
};

struct TimingSheet {
  int signal = 0;
  Millis cycle = 0;             // 0 if it runs free
  Millis offset = 0;            // when a cycle starts, on the episode's clock
  bool flexible_yield = false;  // the coordinated phases may also yield after their yield point

  Range phases;  // by barrier, ring and position
  Range heads;
  Range detectors;
  int n_rings = 0;
  std::array<Phases, kMostRings> of_ring{};
  std::vector<Phases> of_barrier;
  Phases recalled = 0;  // they always have a call
  Phases soft_recalled = 0;
  Phases with_pedestrians = 0;
};

// A head with more than one phase is an overlap, or that of a protected and permitted turn.
struct SheetHead {
  int sheet = 0;
  Phases protected_in = 0;
  Phases permitted_in = 0;
  char otherwise = 'r';  // SUMO's letter outside those phases
};

struct Detector {
  int sheet = 0;
  Phases calls = 0;
  Phases extends = 0;
  Millis delay = 0;  // for which it must be occupied to place a call
  Millis extension = 0;
};

struct TimingSheets {
  std::vector<TimingSheet> sheets;
  std::vector<SheetPhase> phases;
  std::vector<SheetHead> heads;
  std::vector<Detector> detectors;
  Millis step = 1;

  std::uint64_t fingerprint = 0;  // of the tables that it was made from

  // Derives the remaining fields, and rounds clearances up to whole steps. Throws an InputError unless all fit.
  void complete();
};

}  // namespace cmp_gym
