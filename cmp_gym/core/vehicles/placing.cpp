#include "vehicles/placing.hpp"

namespace cmp_gym {
namespace {

// The speeds that the vehicles and the road beyond a lane's end allow. The first is negative if there is no room.
struct Allowed {
  float by_vehicles = kFar;
  float by_road = kFar;
};

Allowed allowed_beyond(Traffic& traffic, Vehicle vehicle, Way way, float seen, float speed) {
  Allowed allowed;
  const float decel = vehicle.decel();
  const float reach = braking_distance(speed, decel) + speed * vehicle.tau() + vehicle.min_gap();
  while (seen < reach && way.link != kEndOfRoute) {
    if ((traffic.state(way.link) & (kPriority | kYellow)) != kPriority) {
      allowed.by_road = min(allowed.by_road, stopping_speed(seen, decel));
      break;
    }
    const Link& link = traffic.links[way.link];
    const Lane& lane = traffic.lanes[link.to];
    const Rear rear = traffic.rear_on(link.to);
    const float gap = seen + rear.position - vehicle.min_gap();
    if (gap < 0) return {.by_vehicles = -1};
    allowed.by_vehicles = min(allowed.by_vehicles, safe_behind(vehicle, {rear.vehicle, gap}));
    allowed.by_road = min(allowed.by_road, slowing_speed(seen, lane.speed * vehicle->speed_factor, decel) + decel);
    seen += lane.length;
    way.pass(link);
  }
  return allowed;
}

}  // namespace

bool place(Traffic& traffic, Vehicle vehicle, int lane, float position, float speed, MaySlow may_slow) {
  const LaneTraffic& there = traffic.on_lanes[lane];
  Vehicle behind = traffic.vehicles[kNobody];
  Vehicle ahead = traffic.last_on(lane);
  for (; ahead && ahead.position() < position; ahead = traffic.leader_of(ahead)) behind = ahead;
  const float gap = (ahead ? ahead.back() : there.overhang_at) - position - vehicle.min_gap();
  if (gap < 0) return false;

  const RouteLane* route_lane = traffic.vehicles.route(vehicle).lanes_at(vehicle->place) + traffic.lanes[lane].index;
  Allowed allowed =
      allowed_beyond(traffic, vehicle, Way::from(route_lane), traffic.lanes[lane].length - position, speed);
  const Vehicle leader = ahead ? ahead : traffic.vehicles[there.overhanging];
  allowed.by_vehicles = min(allowed.by_vehicles, safe_behind(vehicle, {leader, gap}));
  if (may_slow != MaySlow::kNever) speed = min(speed, allowed.by_road);
  if (may_slow == MaySlow::kForAnything) speed = min(speed, allowed.by_vehicles);
  if (speed < 0 || min(allowed.by_vehicles, allowed.by_road) < speed) return false;

  const float back = position - vehicle.length();
  const Gap follower = behind ? Gap{behind, back - behind.position() - behind.min_gap()}
                              : traffic.follower_before(vehicle, lane, back, speed);
  if (follower.metres < secure_gap(follower.vehicle, follower.vehicle.speed(), speed, vehicle.decel())) return false;

  vehicle.position() = position;
  vehicle.set_speed(speed);
  vehicle.gained() = 0;
  vehicle->trail[0] = kNoLane;
  vehicle->jam_until = 0;
  vehicle->route_lane = route_lane;
  traffic.join(vehicle, lane, ahead);
  traffic.settle(vehicle);
  find_safe_speed(traffic, vehicle);
  find_safe_speed(traffic, behind);
  return true;
}

bool place_anywhere(Traffic& traffic, Vehicle vehicle, int lane, float start, float speed) {
  if (place(traffic, vehicle, lane, start, speed, MaySlow::kForAnything)) return true;
  for (Vehicle follower = traffic.last_on(lane); follower; follower = traffic.leader_of(follower)) {
    const Vehicle leader = traffic.leader_of(follower);
    const float own = leader ? min(speed, leader.speed()) : speed;
    const float end = leader.back() - vehicle.min_gap() - secure_gap(vehicle, own, leader.speed(), leader.decel());
    const float gap = follower.min_gap() + secure_gap(follower, follower.speed(), own, vehicle.decel());
    const float position = follower.position() + gap + vehicle.length() + kTolerance;
    const bool fits = position < min(end, traffic.lanes[lane].length);
    if (fits && place(traffic, vehicle, lane, position, own, MaySlow::kForAnything)) return true;
  }
  return false;
}

std::uint32_t usable_lanes(const Traffic& traffic, Vehicle vehicle, bool best_only) {
  const std::span row(traffic.vehicles.route(vehicle).lanes_at(vehicle->place), traffic.edge_of(vehicle).lanes.size());
  float needed = kTolerance * kTolerance;
  for (const RouteLane& lane : row) needed = best_only ? max(needed, lane.reach) : needed;
  std::uint32_t lanes = 0;
  for (int index = 0; index < count(row); ++index) lanes |= row[index].reach >= needed ? 1U << index : 0;
  return max(lanes, 1U);
}

int emptiest_lane(const Traffic& traffic, const Edge& edge, std::uint32_t lanes) {
  const auto load = [&](int index) { return traffic.on_lanes[edge.lanes.first + index].load(); };
  int best = std::countr_zero(lanes);
  for (; lanes != 0; lanes &= lanes - 1) {
    if (load(std::countr_zero(lanes)) < load(best)) best = std::countr_zero(lanes);
  }
  return best;
}

}  // namespace cmp_gym
