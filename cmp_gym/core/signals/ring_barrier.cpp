#include "signals/ring_barrier.hpp"

#include <algorithm>

namespace cmp_gym {
namespace {

Phases bit(int phase) { return phase < 0 ? 0 : 1U << phase; }
Phases up_to(int phase) { return phase < 0 ? 0 : bit(phase) | (bit(phase) - 1); }
int first_of(Phases phases) { return phases == 0 ? -1 : std::countr_zero(phases); }

}  // namespace

RingBarrier::RingBarrier(const TimingSheets& sheets, int number, std::vector<Event>* log)
    : sheet_(&sheets.sheets[number]),
      phases_(sheet_->phases.of(sheets.phases)),
      step_(sheets.step),
      log_(log),
      rings_(sheet_->n_rings),
      timers_(phases_.size()) {
  if (sheet_->cycle > 0) cycle_start_ = -((sheet_->cycle - sheet_->offset % sheet_->cycle) % sheet_->cycle);
  now_ = cycle_start_ / step_ * step_;
  for (int r = 0; r < count(rings_); ++r) {
    if (const int first = first_of(still_to_come(r)); first >= 0) start_green(r, first);
  }
  for (Millis time = now_; time < 0; time += step_) update(time, 0, 0, log);
}

void RingBarrier::extend(Phases phases, Millis time) {
  for_each_phase(phases, [&](int p) { timers_[p].extended_at = std::max(timers_[p].extended_at, time); });
}

void RingBarrier::update(Millis now, Phases vehicle_calls, Phases pedestrian_calls, std::vector<Event>* log) {
  now_ = now;
  log_ = log;
  note_calls(vehicle_calls, pedestrian_calls);
  for (int r = 0; r < count(rings_); ++r) time_clearance(r);
  start_greens();
  if (!crossing_) end_greens();
}

void RingBarrier::note_calls(Phases vehicle_calls, Phases pedestrian_calls) {
  vehicle_calls &= ~shown_.green;
  for_each_phase(vehicle_calls & ~locked_, [&](int p) { locked_ |= phases_[p].locking_memory ? bit(p) : 0; });
  pedestrian_calls_ |= pedestrian_calls;
  Phases called = vehicle_calls | locked_ | pedestrian_calls_ | sheet_->recalled;
  if ((called & ~shown_.green) == 0) called |= sheet_->soft_recalled;
  for_each_phase(called & ~called_, [&](int p) { timers_[p].called_at = now_; });
  called_ = called;
}

// The phases whose calls came in time for the cycle. Once a call is in time, it is served however late the cycle runs.
Phases RingBarrier::serviceable(Millis cycle_start) const {
  if (sheet_->cycle == 0) return called_;
  Phases in_time = sheet_->recalled;
  for_each_phase(called_ & ~in_time,
                 [&](int p) { in_time |= timers_[p].called_at <= cycle_start + phases_[p].last_call ? bit(p) : 0; });
  return in_time;
}

// A ring's further phases before the barrier.
Phases RingBarrier::still_to_come(int ring) const {
  return sheet_->of_ring[ring] & sheet_->of_barrier[barrier_] & ~up_to(rings_[ring].phase);
}

std::optional<RingBarrier::Crossing> RingBarrier::next_crossing(Phases called) const {
  Crossing crossing{.barrier = barrier_, .cycle_start = cycle_start_};
  do {
    if (++crossing.barrier == count(sheet_->of_barrier)) {
      crossing.barrier = 0;
      crossing.cycle_start += sheet_->cycle;
      called = serviceable(crossing.cycle_start);
    }
    crossing.called = called & sheet_->of_barrier[crossing.barrier];
  } while (crossing.called == 0 && crossing.barrier != barrier_);
  if (crossing.barrier != barrier_) return crossing;

  Phases passed = crossing.called & ~shown_.green;
  for (int r = 0; r < count(rings_); ++r) passed &= ~still_to_come(r);
  // With nobody to yield to, the coordinated phases go on into the next cycle.
  if (passed != 0 || (sheet_->cycle > 0 && !may_yield_later())) return crossing;
  return std::nullopt;
}

bool RingBarrier::may_yield_later() const {
  return sheet_->flexible_yield && std::ranges::any_of(phases_, [&](const SheetPhase& phase) {
           const Millis cycle_start = cycle_start_ + (phase.barrier < barrier_ ? sheet_->cycle : 0);
           return phase.barrier != barrier_ && now_ < cycle_start + phase.last_call;
         });
}

// The phase that a ring has after the crossing, or -1. Within one group, it may be the one that is green now.
int RingBarrier::first_beyond(int ring, const Crossing& crossing) const {
  const Ring& own = rings_[ring];
  const int first = first_of(crossing.called & sheet_->of_ring[ring]);
  if (crossing.barrier == barrier_ && own.interval == Interval::kGreen) {
    return first >= 0 && first < own.phase ? first : own.phase;
  }
  int entered = first;
  for_each_phase(first < 0 ? sheet_->of_ring[ring] & sheet_->of_barrier[crossing.barrier] : 0,
                 [&](int p) { entered = phases_[p].dual_entry ? p : entered; });
  return entered;
}

void RingBarrier::time_clearance(int ring) {
  Ring& own = rings_[ring];
  if (own.interval == Interval::kEndingGreen && now_ >= own.until) {
    note(own.termination, own.phase);
    note(EventCode::kBeginYellow, own.phase);
    // Vehicles that have passed the detectors and do not get through are remembered.
    if (own.termination != EventCode::kGapOut && phases_[own.phase].locking_memory) locked_ |= bit(own.phase);
    own.interval = Interval::kYellow;
    own.until = now_ + phases_[own.phase].yellow;
    shown_.green &= ~bit(own.phase);
    shown_.yellow |= bit(own.phase);
  }
  if (own.interval == Interval::kYellow && now_ >= own.until) {
    note(EventCode::kBeginRedClearance, own.phase);
    own.interval = Interval::kRedClearance;
    own.until = now_ + phases_[own.phase].red_clearance;
    shown_.yellow &= ~bit(own.phase);
    shown_.red_clearance |= bit(own.phase);
  }
  if (own.interval == Interval::kRedClearance && now_ >= own.until) {
    note(EventCode::kEndRedClearance, own.phase);
    own.interval = Interval::kIdle;
    shown_.red_clearance &= ~bit(own.phase);
    shown_.following[ring] = 0;
  }
}

void RingBarrier::start_greens() {
  if (crossing_ && std::ranges::any_of(rings_, [](const Ring& ring) { return ring.interval > Interval::kGreen; })) {
    return;
  }
  for (int r = 0; r < count(rings_); ++r) {
    Ring& ring = rings_[r];
    if (ring.interval != Interval::kIdle) continue;
    if (crossing_) ring.phase = -1;
    const int next = ring.next >= 0 ? ring.next : first_of(serviceable(cycle_start_) & still_to_come(r));
    if (next >= 0) start_green(r, next);
  }
  crossing_ = false;
}

void RingBarrier::start_green(int ring, int phase) {
  Ring& own = rings_[ring] = {.phase = phase, .interval = Interval::kGreen, .green_at = now_};
  note(EventCode::kBeginGreen, phase);
  shown_.green |= bit(phase);
  locked_ &= ~bit(phase);
  if ((pedestrian_calls_ & bit(phase)) != 0 || phases_[phase].pedestrian_recall) start_walk(own);
  called_ &= ~bit(phase);
}

void RingBarrier::start_walk(Ring& ring) {
  pedestrian_calls_ &= ~bit(ring.phase);
  if (phases_[ring.phase].walk == 0) return;
  note(EventCode::kBeginWalk, ring.phase);
  ring.pedestrians = Pedestrians::kWalk;
  ring.pedestrians_until = now_ + phases_[ring.phase].walk;
}

void RingBarrier::time_pedestrians(Ring& ring, bool opposed) {
  const SheetPhase& phase = phases_[ring.phase];
  // Whether the green is sure to last for this long, and then for the pedestrian clearance.
  const auto has_time = [&](Millis walk) {
    if (sheet_->cycle == 0) return !opposed;
    return phase.coordinated && now_ + walk + phase.pedestrian_clearance <= cycle_start_ + phase.force_off;
  };
  if (ring.pedestrians == Pedestrians::kWalk) {
    pedestrian_calls_ &= ~bit(ring.phase);
    if (now_ < ring.pedestrians_until || (phase.rest_in_walk && has_time(step_))) return;
    note(EventCode::kBeginPedestrianClearance, ring.phase);
    ring.pedestrians = Pedestrians::kClearance;
    ring.pedestrians_until = now_ + phase.pedestrian_clearance;
  }
  if (ring.pedestrians == Pedestrians::kClearance) {
    if (now_ < ring.pedestrians_until) return;
    note(EventCode::kBeginDontWalk, ring.phase);
    ring.pedestrians = Pedestrians::kDontWalk;
  }
  const bool is_wanted = (pedestrian_calls_ & bit(ring.phase)) != 0 || phase.rest_in_walk;
  if (is_wanted && has_time(phase.walk)) start_walk(ring);
}

void RingBarrier::end_greens() {
  const Phases called = serviceable(cycle_start_);
  const std::optional<Crossing> crossing = next_crossing(called);
  bool all_at_barrier = true;
  for (int r = 0; r < count(rings_); ++r) {
    Ring& ring = rings_[r];
    if (ring.interval != Interval::kGreen) {
      all_at_barrier &= ring.interval == Interval::kIdle;
      continue;
    }
    const int next = first_of(called & still_to_come(r));
    const bool must_cross = crossing && (sheet_->cycle > 0 || first_beyond(r, *crossing) != ring.phase);
    const bool is_done = may_end(ring, next >= 0 || must_cross);
    all_at_barrier &= next < 0 && (is_done || !must_cross);
    if (next >= 0 && is_done) {
      ring.next = next;
      end_green(r, now_, bit(next));
    }
  }
  if (crossing && all_at_barrier) cross(*crossing);
}

// Runs the timers of a green. It is `opposed` while a call waits that cannot be served beside it.
bool RingBarrier::may_end(Ring& ring, bool opposed) {
  const SheetPhase& phase = phases_[ring.phase];
  time_pedestrians(ring, opposed);
  ring.opposed_at = opposed ? std::min(ring.opposed_at, now_) : kNotDue;
  if (!opposed || now_ < ring.green_at + phase.min_green) {
    ring.termination = EventCode::kNothing;
    return false;
  }
  // With simultaneous gap-out, a phase that waits at the barrier can be extended again.
  const bool is_open = ring.termination == EventCode::kGapOut && phase.simultaneous_gap_out;
  if (ring.termination == EventCode::kNothing || is_open) ring.termination = termination(ring);
  return ring.termination != EventCode::kNothing && ring.pedestrians == Pedestrians::kDontWalk;
}

EventCode RingBarrier::termination(const Ring& ring) const {
  const SheetPhase& phase = phases_[ring.phase];
  const Millis nearest = now_ + step_ / 2;  // a limit between two steps falls on the nearer
  const bool is_forced_off = sheet_->cycle > 0 && nearest >= cycle_start_ + phase.force_off;
  if (phase.coordinated) return is_forced_off ? EventCode::kForceOff : EventCode::kNothing;
  const bool to_maximum = phase.recall == Recall::kMaximum;
  const Millis gap = now_ - timers_[ring.phase].extended_at;
  if (!to_maximum && gap > 0 && gap >= allowed_gap(ring)) return EventCode::kGapOut;
  if (is_forced_off) return EventCode::kForceOff;
  if (sheet_->cycle > 0 && phase.inhibit_max) return EventCode::kNothing;
  const bool is_maxed_out = nearest >= (to_maximum ? ring.green_at : ring.opposed_at) + phase.max_green;
  return is_maxed_out ? EventCode::kMaxOut : EventCode::kNothing;
}

Millis RingBarrier::allowed_gap(const Ring& ring) const {
  const SheetPhase& phase = phases_[ring.phase];
  if (phase.time_to_reduce == 0 || phase.min_gap >= phase.passage) return phase.passage;
  const Millis reducing =
      std::clamp<Millis>(now_ - ring.opposed_at - phase.time_before_reduction, 0, phase.time_to_reduce);
  return phase.passage - (phase.passage - phase.min_gap) * reducing / phase.time_to_reduce;
}

// The rings' clearances end together, so one with a shorter clearance keeps its green for longer.
void RingBarrier::cross(const Crossing& crossing) {
  Phases following = 0;
  Millis longest = 0;
  for (int r = 0; r < count(rings_); ++r) {
    Ring& ring = rings_[r];
    ring.next = first_beyond(r, crossing);
    following |= bit(ring.next);
    const bool ends = ring.interval == Interval::kGreen && ring.next != ring.phase;
    if (ends) longest = std::max(longest, phases_[ring.phase].clearance());
  }
  for (int r = 0; r < count(rings_); ++r) {
    Ring& ring = rings_[r];
    if (ring.interval != Interval::kGreen) continue;
    if (ring.next != ring.phase) {
      end_green(r, now_ + longest - phases_[ring.phase].clearance(), following);
      continue;
    }
    ring.next = -1;
    ring.termination = EventCode::kNothing;
    ring.opposed_at = kNotDue;
    // A phase that stays green into a new cycle is owed the walk that it would get at its start.
    const bool is_owed = phases_[ring.phase].pedestrian_recall || (pedestrian_calls_ & bit(ring.phase)) != 0;
    if (sheet_->cycle > 0 && is_owed) start_walk(ring);
  }
  crossing_ = true;
  barrier_ = crossing.barrier;
  cycle_start_ = crossing.cycle_start;
  // Walks that are longer than their splits can put it a whole cycle behind, which is in step again.
  if (sheet_->cycle > 0 && now_ >= cycle_start_ + 2 * sheet_->cycle) cycle_start_ += sheet_->cycle;
}

void RingBarrier::end_green(int ring, Millis at, Phases following) {
  rings_[ring].interval = Interval::kEndingGreen;
  rings_[ring].until = at;
  shown_.following[ring] = following;
  time_clearance(ring);
}

void RingBarrier::note(EventCode code, int phase) {
  if (log_ != nullptr) log_->push_back({now_, sheet_->signal, code, phases_[phase].number});
}

}  // namespace cmp_gym
