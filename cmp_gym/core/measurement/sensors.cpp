#include "measurement/sensors.hpp"

#include <algorithm>
#include <utility>

#include "support/random.hpp"

namespace cmp_gym {
namespace {

constexpr float kNearDistance = 50;  // m

}  // namespace

Sensors::Sensors(const Timing& timing, const MeasurementSettings& settings, std::uint64_t seed)
    : timing_(&timing), settings_(&settings), seed_(seed), totals_(timing.movements.size()) {}

bool Sensors::is_connected(std::uint32_t key) const {
  return settings_->connected_share == 1 || uniform(seed_, key, 0) < settings_->connected_share;
}

float Sensors::measured_speed(const Detection& detection, double now) const {
  if (settings_->speed_noise == 0 || detection.pedestrian) return detection.speed;
  const double error = settings_->speed_noise * normal(seed_, detection.key, static_cast<std::uint64_t>(1000 * now));
  return std::max(detection.speed + static_cast<float>(error), 0.0F);
}

void Sensors::read(std::span<Detection> detections, std::vector<Counts>& counts, Controller& controller, Readings out) {
  counts.assign(totals_.size(), {});
  bool any_held_up = false;
  for (const Detection& detection : detections) {
    counts[detection.movement].queued += static_cast<int>(both(detection.speed < kStoppedSpeed, !detection.pedestrian));
    const Detection& leader = detections[max(detection.leader, 0)];
    if (both(detection.leader != kNone, leader.movement != detection.movement)) {
      any_held_up |= holds_up(leader, detection);
    }
  }
  if (!timing_->interlocks.empty()) count_turning(detections, counts);
  for (int index = 0; any_held_up && index < count(detections); ++index) count_with_leader(detections, index);
  for (const Detection& detection : detections) {
    if (in_range(detection.movement, detection.distance))
      count_as_read(detection, controller.now(), counts[detection.movement]);
  }
  write(counts, out);
  for (int m = 0; m < count(totals_); ++m) {
    MovementTraffic& traffic = controller.traffic[m];
    traffic = {
        .stopped = counts[m].stopped, .passed = traffic.passed + totals_[m].passed, .turning = counts[m].turning};
    totals_[m] = {.queued = counts[m].queued};
  }
}

void Sensors::count_turning(std::span<const Detection> detections, std::vector<Counts>& counts) const {
  const auto interval = static_cast<float>(timing_->decision_interval);
  for (const Detection& detection : detections) {
    const Movement& movement = timing_->movements[detection.movement];
    const bool is_due = detection.distance <= std::min(interval * movement.free_speed, movement.sensed_length);
    if (movement.interlocks || detection.interlocks_next) counts[detection.movement].turning += is_due ? 1 : 0;
  }
}

bool Sensors::holds_up(const Detection& leader, const Detection& own) const {
  return leader.movement != own.movement && leader.speed < kStoppedSpeed &&
         timing_->movements[leader.movement].signal == timing_->movements[own.movement].signal &&
         in_range(leader.movement, leader.distance) && in_range(own.movement, own.distance) &&
         timing_->served_without(own.movement, leader.movement);
}

// A vehicle that is stuck behind another counts for the movement that would free it. Otherwise a queue behind one
// left-turner in a shared lane keeps asking for a green that it cannot use.
void Sensors::count_with_leader(std::span<Detection> detections, int index) {
  int ahead = index;
  while (detections[ahead].leader != kNone) {  // each is visited once, so even a gridlocked ring ends
    queue_.push_back(ahead);
    ahead = std::exchange(detections[ahead].leader, kNone);
  }
  for (; !queue_.empty(); queue_.pop_back()) {
    const Detection& leader = detections[ahead];
    Detection& own = detections[ahead = queue_.back()];
    if (holds_up(leader, own)) own.movement = leader.movement;
  }
}

inline void Sensors::count_as_read(const Detection& detection, double now, Counts& counts) {
  const auto interval = static_cast<float>(timing_->decision_interval);
  counts.stopped += static_cast<int>(detection.speed < kStoppedSpeed);
  if (!detection.connected) return;
  const float speed = settings_->speed_noise == 0 ? detection.speed : measured_speed(detection, now);
  const bool moving = speed >= kStoppedSpeed;
  const float reach = interval * timing_->movements[detection.movement].free_speed;
  ++counts.vehicles;
  counts.moving += static_cast<int>(moving);
  counts.near += static_cast<int>(detection.distance <= kNearDistance);
  counts.approaching += static_cast<int>(both(moving, detection.distance <= reach));
  counts.speed += speed;
  counts.distance += detection.distance;
  counts.persons += detection.persons;
  counts.longest_stop = max(counts.longest_stop, detection.stopped_for);
  if (detection.pedestrian) {
    totals_[detection.movement].steps += min(detection.stopped_for, interval) / static_cast<float>(timing_->step);
  }
}

// Row by row, since the rows of a batch lie far apart and would push each other out of the cache.
void Sensors::write(std::span<const Counts> counts, Readings out) const {
  const auto fill = [&](Feature feature, auto value_of) {
    float* row = out.row(feature);
    for (int m = 0; m < count(counts); ++m) row[m] = static_cast<float>(value_of(m));
  };
  const auto& movements = timing_->movements;
  const auto vehicles = [&](int m) { return static_cast<float>(counts[m].vehicles); };
  const auto seconds = [&, step = static_cast<float>(timing_->step)](int m) { return totals_[m].steps * step; };
  fill(Feature::kCount, vehicles);
  fill(Feature::kQueue, [&](int m) { return counts[m].vehicles - counts[m].moving; });
  fill(Feature::kSpaceMeanSpeed,
       [&](int m) { return min(counts[m].speed / (max(vehicles(m), 1.0F) * movements[m].free_speed), 1.0F); });
  fill(Feature::kPosition,
       [&](int m) { return max(vehicles(m) - counts[m].distance / movements[m].sensed_length, 0.0F); });
  fill(Feature::kNear, [&](int m) { return counts[m].near; });
  fill(Feature::kApproaching, [&](int m) { return counts[m].approaching; });
  fill(Feature::kWait, [&](int m) { return counts[m].longest_stop; });
  fill(Feature::kPersons, [&](int m) { return counts[m].persons; });
  fill(Feature::kVehicleSeconds, seconds);
  fill(Feature::kDelay, [&](int m) { return max(seconds(m) - totals_[m].way / movements[m].free_speed, 0.0F); });
  fill(Feature::kOutflow, [&](int m) { return totals_[m].outflow; });
}

}  // namespace cmp_gym
