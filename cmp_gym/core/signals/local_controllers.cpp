#include "signals/local_controllers.hpp"

#include <algorithm>
#include <cmath>

#include "support/random.hpp"

namespace cmp_gym {
namespace {

constexpr double kHour = 3.6e6;                                   // ms
constexpr std::uint64_t kPedestrianKey = std::uint64_t{1} << 40;  // beyond every vehicle's

// In order of precedence, where a head has several phases.
enum class Aspect : std::uint8_t { kOff, kPermittedYellow, kPermitted, kProtectedYellow, kProtected };

}  // namespace

LocalControllers::LocalControllers(const TimingSheets& sheets, std::uint64_t seed, bool keeps_events)
    : sheets_(&sheets),
      seed_(seed),
      keeps_events_(keeps_events),
      detectors_(sheets.detectors.size()),
      arrivals_(sheets.phases.size()) {
  for (int number = 0; number < count(sheets.sheets); ++number) {
    const TimingSheet& sheet = sheets.sheets[number];
    controllers_.emplace_back(sheets, number, keeps_events ? &events_ : nullptr);
    for_each_phase(sheet.with_pedestrians, [&](int p) { draw_arrival(sheet.phases.first + p); });
  }
}

std::span<const int> LocalControllers::update(std::span<const float> vacant_for) {
  changed_.clear();
  for (int number = 0; number < count(controllers_); ++number) {
    RingBarrier& controller = controllers_[number];
    const Indications before = controller.indications();
    const Phases calls = read_detectors(number, vacant_for);
    controller.update(now_, calls, pedestrian_calls(sheets_->sheets[number]), keeps_events_ ? &events_ : nullptr);
    if (now_ == 0 || controller.indications() != before) changed_.push_back(number);
  }
  now_ += sheets_->step;
  return changed_;
}

// Passes on the extensions, and returns the calls.
Phases LocalControllers::read_detectors(int sheet, std::span<const float> vacant_for) {
  const Range rows = sheets_->sheets[sheet].detectors;
  const Millis step = sheets_->step;
  Phases calls = 0;
  for (int row = rows.first; row < rows.end; ++row) {
    const Detector& detector = sheets_->detectors[row];
    DetectorState& state = detectors_[row];
    const auto vacant = static_cast<Millis>(1000 * vacant_for[row]);
    if (vacant < step) {
      if (state.last_on < now_ - step) state.on_since = now_ - vacant;
      state.last_on = now_ - vacant;
      controllers_[sheet].extend(detector.extends, state.last_on + detector.extension);
    }
    const bool is_on = state.last_on + detector.extension > now_ - step;
    if (is_on && state.last_on - state.on_since >= detector.delay) calls |= detector.calls;
  }
  return calls;
}

Phases LocalControllers::pedestrian_calls(const TimingSheet& sheet) {
  Phases calls = 0;
  for_each_phase(sheet.with_pedestrians, [&](int p) {
    for (const int row = sheet.phases.first + p; arrivals_[row].next <= now_; draw_arrival(row)) calls |= 1U << p;
  });
  return calls;
}

void LocalControllers::draw_arrival(int row) {
  Arrivals& own = arrivals_[row];
  const double hours = -std::log(uniform(seed_, kPedestrianKey + row, own.drawn++));
  own.next += 1 + static_cast<Millis>(std::min(hours / sheets_->phases[row].pedestrian_calls, 1e6) * kHour);
}

// An overlap keeps its green through a clearance, if the phase that follows gives it as much right of way.
char LocalControllers::letter(int head) const {
  const SheetHead& own = sheets_->heads[head];
  const TimingSheet& sheet = sheets_->sheets[own.sheet];
  const Indications& shown = controllers_[own.sheet].indications();
  const Phases served = own.protected_in | own.permitted_in;
  Aspect best = Aspect::kOff;
  for_each_phase(served & (shown.green | shown.yellow | shown.red_clearance), [&](int p) {
    const auto is_in = [&](Phases phases) { return (phases >> p & 1U) != 0; };
    const bool is_protected = is_in(own.protected_in);
    const Phases following = shown.following[sheets_->phases[sheet.phases.first + p].ring];
    if (is_in(shown.green) || (following & (is_protected ? own.protected_in : served)) != 0) {
      best = std::max(best, is_protected ? Aspect::kProtected : Aspect::kPermitted);
    } else if (is_in(shown.yellow)) {
      best = std::max(best, is_protected ? Aspect::kProtectedYellow : Aspect::kPermittedYellow);
    }
  });
  return std::array{own.otherwise, 'y', 'g', 'y', 'G'}[static_cast<int>(best)];
}

}  // namespace cmp_gym
