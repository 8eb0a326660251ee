#include "lane_changes/merging.hpp"

#include <optional>

namespace cmp_gym {
namespace {

constexpr float kFallingBack = 7 / 3.6F;  // m/s²
// Metres kept free at the lane's end by a vehicle that is two lanes off.
constexpr float kReservedToRight = 20;
constexpr float kReservedToLeft = 40;
constexpr float kLongLane = 200;    // m
constexpr float kStuckSeconds = 5;  // after which a standing neighbour is passed
constexpr int kHelpers = 3;         // vehicles behind a gap that may hold back for it

Advice& advice_of(Vehicle vehicle) {
  if (!vehicle.has(flag::kAdvised)) vehicle->advice = {};
  vehicle.set(flag::kAdvised);
  return vehicle->advice;
}

float next_speed_behind(Vehicle vehicle, float gap, float speed, float decel) {
  return min(safe_behind(vehicle, gap, speed, decel), vehicle.speed() + vehicle.accel());
}

// Two vehicles that want each other's lanes must not both drive to the end.
void reserve_for(Vehicle vehicle, Vehicle other, Side side) {
  if (!other.has(flag::on(opposite(side), flag::kWantsRight))) return;
  Advice& own = vehicle->advice;
  if (other.spacing() > own.space - kTolerance - vehicle.braking()) {
    Advice& theirs = advice_of(other);
    if (vehicle.spacing() <= theirs.space - other.braking() || theirs.space > own.space - kTolerance) {
      theirs.reserved = max(theirs.reserved, vehicle.spacing());
      return;
    }
    if (vehicle.link() >= 0) {  // it can change beyond the junction
      vehicle.set(flag::kKeepsSpeed);
      return;
    }
  }
  own.reserved = max(own.reserved, other.spacing());
}

bool passes_leader(Vehicle vehicle, Gap ahead, float planned, float steps, bool stuck) {
  const Vehicle leader = ahead.vehicle;
  const Advice& own = vehicle->advice;
  const float passing = ahead.metres + leader.spacing() + vehicle.length() +
                        gap_to_change(leader, leader.speed(), vehicle.speed(), vehicle.decel());
  const float room = own.space - own.reserved - vehicle.braking() - vehicle.speed() * vehicle.tau();
  const bool both_fit = vehicle.spacing() + leader.spacing() <= own.space;
  const bool in_time =
      (planned - leader.speed()) * steps > max(passing, 0.0F) || (stuck && planned == leader.speed() && both_fit);
  return leader.has(flag::kDwells) || (room >= passing && in_time);
}

// The speed with which the vehicle falls in behind the leader; none if it passes instead.
std::optional<float> fall_in(const Traffic& traffic, Vehicle vehicle, const Merge& merge, float planned, float steps) {
  const auto [leader, gap] = merge.leader;
  const float step = traffic.step;
  const float ahead = leader.speed() - max(step * step, -leader.gained());
  float behind = next_speed_behind(vehicle, gap + ahead - planned, max(ahead, 0.0F), leader.decel());
  behind = max(behind, vehicle.speed() - vehicle.decel());
  if (!merge.leader_blocks) {
    advise(vehicle, behind);
    return min(behind, planned);
  }
  const bool stuck = leader.stopped_for() * step > kStuckSeconds;
  if (passes_leader(vehicle, merge.leader, planned, steps, stuck)) {
    if (!stuck) {
      leader.set(flag::kHurries);
      advise(leader, leader.speed());
    }
    return std::nullopt;
  }
  leader.set(flag::kHurries);
  if (vehicle.has(flag::kInJunction)) behind = max(behind, vehicle.accel());  // nobody stops there for a lane change
  if (behind >= vehicle.speed()) {
    advise(vehicle, behind);
    return planned;
  }
  const float braking = min(vehicle.decel(), max(kFallingBack * step * step, (vehicle.speed() - behind) / steps));
  planned = min(planned, max(vehicle.speed() - braking, 0.0F));
  advise(vehicle, planned);
  return planned;
}

// The speed at which a follower that leaves enough room goes on doing so.
float keep_gap_open(Vehicle vehicle, Gap behind, float planned) {
  const auto [other, gap] = behind;
  const float next_gap = gap + planned - other.speed();
  const bool safe = next_gap >= gap_to_change(other, other.speed(), planned, vehicle.decel());
  const float speed = next_speed_behind(other, next_gap - (safe ? other.accel() : 0), planned, vehicle.decel());
  return max(speed, safe ? other.speed() : other.speed() - other.decel());
}

// The speed at which a follower that is in the way opens a gap, or passes.
float open_gap(const Traffic& traffic, Vehicle vehicle, const Merge& merge, float planned, float steps) {
  const auto [other, gap] = merge.follower;
  const float passing_speed = kPassingSpeed * traffic.step;
  const float lead = planned - other.speed();
  if (lead >= passing_speed && gap_to_change(other, other.speed(), planned, vehicle.decel()) - gap < lead * steps) {
    return planned - passing_speed;
  }
  const float braked = max(other.speed() - other.decel(), 0.0F);
  const float braked_a_second = max(other.speed() - other.decel() / traffic.step, 0.0F);
  const float opening = (planned - braked_a_second) / traffic.step;
  const float secure = gap_to_change(other, braked_a_second, planned, vehicle.decel());
  if (gap + opening > 0 && gap + opening >= secure) {
    const float keeping = next_speed_behind(other, gap + planned, planned, vehicle.decel());
    return max(braked, next_speed_behind(other, gap + planned - max(braked, keeping), planned, vehicle.decel()));
  }
  if (opening > 0 && (planned - braked_a_second) * steps > secure - gap - opening + kTolerance) return braked;
  const bool slows =
      other.speed() > vehicle.speed() && (merge.side == Side::kRight || traffic.lane_of(vehicle).length > kLongLane);
  if (slows && other.speed() - vehicle.speed() < other.decel() * steps) return braked;

  const float overtaking = max(slows ? braked : other.speed(), vehicle.speed() + passing_speed);  // let it pass
  const float passing =
      gap + vehicle.spacing() + other.length() + gap_to_change(vehicle, planned, overtaking, other.decel());
  advise(vehicle, max(overtaking - max(passing, 0.0F) / steps, vehicle.speed() - vehicle.decel()));
  return overtaking;
}

// Those that crawl in the other lane do not close up.
void hold_back_crawlers(Traffic& traffic, Vehicle vehicle, Vehicle other, int lane) {
  for (int asked = 0; asked < kHelpers && other; ++asked, other = traffic.follower_of(other)) {
    const float gap = vehicle.back() - other.position() - other.min_gap() - kTolerance;
    if (other->lane == lane && gap > 0 && other.speed() * traffic.step < other.decel()) {
      advise(other, next_speed_behind(other, gap, vehicle.speed(), vehicle.decel()));
      return;
    }
  }
}

}  // namespace

void advise(Vehicle vehicle, float speed) {
  Advice& advice = advice_of(vehicle);
  if (speed >= max(vehicle.speed() - vehicle.decel(), 0.0F)) advice.speed = min(advice.speed, speed);
}

void make_room(Traffic& traffic, Vehicle vehicle, const Merge& merge) {
  const int lane = vehicle->lane + sign(merge.side);
  Advice& own = advice_of(vehicle);
  own.space = merge.space;
  vehicle.set(flag::kHurries | flag::on(merge.side, flag::kWantsRight));
  if (merge.lanes > 1 && vehicle.link() != kEndOfRoute) {
    own.reserved = max(own.reserved, merge.side == Side::kRight ? kReservedToRight : kReservedToLeft);
  }
  reserve_for(vehicle, merge.leader.vehicle, merge.side);
  const Vehicle first = traffic.first_on(lane);
  if (first != merge.leader.vehicle && first.position() > vehicle.position()) reserve_for(vehicle, first, merge.side);

  const auto lanes = static_cast<float>(max(merge.lanes, 1));
  const float steps = max(0.5F * merge.space / max(vehicle.usual_speed(), 0.001F) / lanes, 1.0F);
  const float unhindered =
      min(min(vehicle.speed(), stopping_speed(merge.space - own.reserved, vehicle.decel())), own.speed);
  const auto planned = merge.leader.vehicle ? fall_in(traffic, vehicle, merge, unhindered, steps) : unhindered;
  const Vehicle follower = merge.follower.vehicle;
  if (follower && planned && *planned >= 0) {
    follower.set_if(merge.follower_blocks, flag::on(merge.side, flag::kAskedRight));
    const float speed = merge.follower_blocks ? open_gap(traffic, vehicle, merge, *planned, steps)
                                              : keep_gap_open(vehicle, merge.follower, *planned);
    if (traffic.type_of(follower).cooperative > 0) advise(follower, speed);
  }
  hold_back_crawlers(traffic, vehicle, follower, lane);
}

float advised_speed(Vehicle vehicle, float lowest, float wanted, float highest) {
  const Advice advice = vehicle.has(flag::kAdvised) ? vehicle->advice : Advice{};
  const float space = advice.space - advice.reserved - kTolerance;
  const bool reserves = advice.reserved > 0 && space > 0 && !vehicle.has(flag::kInJunction);  // for one that cuts in
  const float safe = reserves ? stopping_speed(space, vehicle.decel()) : kFar;
  const bool brakes = safe < wanted;
  highest = min(highest, safe);
  if (brakes && safe >= vehicle.speed() - vehicle.emergency_decel()) lowest = min(lowest, safe);
  const bool heeds = lowest <= advice.speed && advice.speed <= highest;
  if ((brakes || heeds) && !vehicle.has(flag::kKeepsSpeed)) {
    return min(brakes ? max(lowest, safe) : wanted, heeds ? advice.speed : kFar);
  }
  return vehicle.has(flag::kHurries) ? max(0.5F * (highest + wanted), lowest) : wanted;
}

}  // namespace cmp_gym
