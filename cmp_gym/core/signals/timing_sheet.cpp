#include "signals/timing_sheet.hpp"

#include <algorithm>
#include <span>
#include <utility>

namespace cmp_gym {
namespace {

constexpr Millis kMostCycleSteps = 4'000'000;  // an hour of SUMO's shortest

void group_phases(TimingSheet& sheet, std::span<const SheetPhase> phases) {
  require(!phases.empty() && phases.size() <= kMostPhases, "A timing sheet has 1 to 32 phases.");
  const auto place = [](const SheetPhase& phase) { return std::pair(phase.barrier, phase.ring); };
  require(std::ranges::is_sorted(phases, {}, place), "A timing sheet's phases are not in order of barrier and ring.");
  require(sheet.cycle == 0 || std::ranges::any_of(phases, &SheetPhase::coordinated),
          "A timing sheet with a cycle needs a coordinated phase.");
  sheet.of_barrier.resize(phases.back().barrier + 1);
  for (int p = 0; p < count(phases); ++p) {
    const SheetPhase& phase = phases[p];
    const Phases bit = 1U << p;
    require(sheet.cycle > 0 || !phase.coordinated, "A coordinated phase needs a cycle.");
    sheet.n_rings = std::max(sheet.n_rings, phase.ring + 1);
    sheet.of_ring[phase.ring] |= bit;
    sheet.of_barrier[phase.barrier] |= bit;
    sheet.recalled |= phase.recall >= Recall::kMinimum || phase.pedestrian_recall || phase.coordinated ? bit : 0;
    sheet.soft_recalled |= phase.recall == Recall::kSoft ? bit : 0;
    sheet.with_pedestrians |= phase.walk > 0 && phase.pedestrian_calls > 0 ? bit : 0;
  }
  require(std::ranges::count(sheet.of_barrier, 0U) == 0, "A timing sheet has a barrier without phases.");
}

void fit_to_steps(std::span<SheetPhase> phases, Millis step) {
  Millis longest = 0;
  for (SheetPhase& phase : phases) {
    for (Millis* time : {&phase.yellow, &phase.red_clearance}) *time = (*time + step - 1) / step * step;
    longest = std::max(longest, phase.clearance());
  }
  for (SheetPhase& phase : phases) phase.last_call = phase.force_off - phase.min_green - longest;
}

}  // namespace

void TimingSheets::complete() {
  for (int row = 0; row < count(phases); ++row) sheets[phases[row].sheet].phases.extend_to(row);
  for (int row = 0; row < count(heads); ++row) sheets[heads[row].sheet].heads.extend_to(row);
  for (int row = 0; row < count(detectors); ++row) sheets[detectors[row].sheet].detectors.extend_to(row);
  for (TimingSheet& sheet : sheets) {
    const std::span own = std::span(phases).subspan(sheet.phases.first, sheet.phases.size());
    require(sheet.cycle / step <= kMostCycleSteps, "A cycle has too many time steps.");
    group_phases(sheet, own);
    fit_to_steps(own, step);
    for (const Detector& detector : sheet.detectors.of(detectors)) {
      const std::uint64_t used = detector.calls | detector.extends;
      require(used >> own.size() == 0, "A detector has a phase that its timing sheet lacks.");
    }
  }
}

}  // namespace cmp_gym
