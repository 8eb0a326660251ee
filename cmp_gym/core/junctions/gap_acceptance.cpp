// Whether a vehicle that gives way is across before, or arrives after, all that come.

#include "junctions/junctions.hpp"

namespace cmp_gym {
namespace {

constexpr float kFastestDriver = 1.3F;  // times the limit; it bounds the search for foes
constexpr int kLongestCircle = 8;       // links
constexpr float kStandstillSeconds = 30;

// A vehicle's way over a link. Times are steps from now.
struct Passage {
  float arrives;
  float leaves;
  float arrival_speed;
  float leaving_speed;
};

Passage passage(const Traffic& traffic, Vehicle vehicle, const Link& link, float distance, float speed,
                float arrival_speed, float leaving_speed) {
  const float rate = arrival_speed >= speed ? vehicle.accel() : -vehicle.decel();
  const float steps = (arrival_speed - speed) / rate;
  const float rest = distance - steps * 0.5F * (arrival_speed + speed);
  const float arrives = rest >= 0 ? steps + rest / max(max(speed, arrival_speed), traffic.halt)
                                  : (sqrt(max(speed * speed + 2 * rate * distance, 0.0F)) - speed) / rate;
  const Lane& lane = traffic.lanes[link.to];
  const float length = link.leaves ? 0 : lane.length;
  const float reached = speed_after(length, arrival_speed, vehicle.accel());
  leaving_speed = min(leaving_speed, min(desired_speed(vehicle, lane.speed), reached));
  const float crossing = (length + vehicle.length()) / max(0.5F * (arrival_speed + leaving_speed), 0.001F);
  return {arrives, arrives + crossing, arrival_speed, leaving_speed};
}

bool heads_for(const Traffic& traffic, Vehicle vehicle, int link, float distance) {
  Way way = vehicle.way();
  float seen = traffic.lane_of(vehicle).length - vehicle.position();
  while (way.link >= 0 && way.link != link && seen < distance) {
    seen += traffic.lanes[traffic.links[way.link].to].length;
    way.pass(traffic.links[way.link]);
  }
  return way.link == link;
}

// Looks among the traffic with priority for a vehicle that one request must wait for.
class GapSearch {
 public:
  GapSearch(Traffic& traffic, const GapRequest& request)
      : traffic_(traffic),
        vehicle_(traffic.vehicles[request.vehicle]),
        link_(traffic.links[request.link]),
        all_way_stop_(traffic.shows(request.link, kAllWayStop)),
        own_(passage(traffic, vehicle_, link_, request.distance, request.speed, request.arrival_speed,
                     request.leaving_speed)),
        time_gap_(traffic.type_of(vehicle_).time_gap) {
    const float waited = vehicle_.stopped_for() / traffic.world->rules.impatience;
    if (request.can_brake) impatience_ = max(min(traffic.type_of(vehicle_).impatience + waited, 1.0F), 0.0F);
  }

  Slot blocker() {
    for (const Foe& foe : link_.foes.of(traffic_.network().foes)) {
      if (traffic_.shows(foe.foe, kRed)) continue;
      if (const Slot found = blocker_towards(foe.foe); found != kNobody) return found;
    }
    return kNobody;
  }

 private:
  // Metres before a foe link from which vehicles can come in time to matter.
  [[nodiscard]] float horizon_of(const Link& foe) const {
    const float speed = traffic_.lanes[foe.source].speed * kFastestDriver;
    const float horizon = max(speed * (own_.leaves + time_gap_), speed + braking_distance(speed, vehicle_.decel()));
    if (impatience_ <= 0 || link_.target != foe.target) return horizon;
    return max(horizon, 0.5F * speed * speed / (vehicle_.decel() * impatience_));  // it fears being caught up from afar
  }

  Slot blocker_towards(int foe) {
    const Link& link = traffic_.links[foe];
    const Lane& lane = traffic_.lanes[link.source];
    const float horizon = horizon_of(link);
    Slot found = blocker_on(link.source, lane.length, horizon, foe);
    for (int row = lane.upstream.first; row < lane.upstream.end && found == kNobody;) {
      const Upstream& feeder = traffic_.network().upstream[row];
      const Link& way_in = traffic_.links[feeder.link];
      const float start = lane.length + feeder.distance;
      const float nearest = start - traffic_.lanes[feeder.lane].length;
      if (nearest > horizon || traffic_.shows(feeder.link, kRed | kYellow)) {
        row = feeder.skip;
      } else if (traffic_.shows(feeder.link, kPriority) || way_in.junction == link.junction) {
        found = blocker_on(feeder.lane, start, horizon, foe);
        ++row;
      } else {  // those further up have to give way first
        found = blocker_on(feeder.lane, start, nearest + way_in.visibility, foe);
        row = feeder.skip;
      }
    }
    return found;
  }

  // The lane starts `start` metres before the foe link.
  Slot blocker_on(int lane, float start, float horizon, int foe) {
    for (Vehicle other = traffic_.first_on(lane); other; other = traffic_.follower_of(other)) {
      const float distance = start - other.position();
      if (distance > horizon) break;
      if (other == vehicle_ || !heads_for(traffic_, other, foe, distance)) continue;
      if (other.intended() > distance) {
        if (blocks(other, foe, distance)) return other.slot();
      } else if (other.intended() > 0) {
        break;  // it is held back, and so are those behind it
      }
    }
    return kNobody;
  }

  [[nodiscard]] float arrival_speed_of(Vehicle other, int foe, float distance, float speed, bool can_brake) const {
    const Link& link = traffic_.links[foe];
    const Lane& source = traffic_.lanes[link.source];
    const bool there = other->lane == link.source;
    float arrival =
        min(speed_after(min(distance, source.length), speed, other.accel()), desired_speed(other, source.speed));
    if (there) arrival = min(arrival, other.safe_speed());
    if ((there ? other.leader() : traffic_.on_lanes[link.source].last) != kNobody) {
      arrival = min(arrival, other.speed() + other.accel());
    }
    if (traffic_.shows(foe, kPriority) || !can_brake || distance <= link.visibility) return arrival;
    // It gives way too, so it can still stop when it first sees its own foes.
    const float careful = safe_speed(link.visibility, other.decel(), 0.0001F);
    return min(arrival, speed_after(link.visibility, careful, other.accel()));
  }

  [[nodiscard]] bool blocks(Vehicle other, int foe, float distance) const {
    const Link& link = traffic_.links[foe];
    const bool can_brake = other.braking() < distance;
    if (traffic_.shows(foe, kYellow) && can_brake) return false;
    const float speed = other->lane == link.source ? other.free_speed() : other.next_speed();
    const float arrival_speed = arrival_speed_of(other, foe, distance, speed, can_brake);
    const Passage its = passage(traffic_, other, link, distance, speed, arrival_speed, kFar);
    const float waited_longer = vehicle_.stopped_for() - other.stopped_for();
    if (all_way_stop_ && (waited_longer > 0 || (waited_longer == 0 && own_.arrives < its.arrives))) return false;

    const bool merges = link_.target == link.target;
    if (its.leaves < own_.arrives) {
      const bool too_fast = its.leaving_speed * its.leaving_speed * vehicle_.decel() <=
                            own_.arrival_speed * own_.arrival_speed * other.decel();
      return merges && (own_.arrives - its.leaves < time_gap_ || too_fast);
    }
    const Arrival braked = braked_arrival(other, distance, speed, its);
    if (braked.time <= own_.leaves + time_gap_) return true;
    return merges &&
           own_.leaving_speed * own_.leaving_speed * other.decel() <= braked.speed * braked.speed * vehicle_.decel();
  }

  struct Arrival {
    float time;
    float speed;
  };

  // A foe's arrival, if it brakes for this driver as far as this driver expects.
  [[nodiscard]] Arrival braked_arrival(Vehicle other, float distance, float speed, const Passage& its) const {
    if (impatience_ > 0 && std::floor(own_.arrives) < std::floor(its.arrives)) {
      const float decel = other.decel() * impatience_;
      const float mean = distance / its.arrives;
      const float steps = its.arrives - own_.arrives;  // in which it can brake
      const float square = mean * mean - 2 * decel * mean * steps;
      const float final_speed = sqrt(max(square, 0.0F));
      const float delay = square <= 0 ? kStandstillSeconds / traffic_.step : (mean - final_speed) / decel - steps;
      return {its.arrives + impatience_ * delay, final_speed};
    }
    if (distance >= speed * other.tau() + braking_distance(speed, other.decel())) return {its.arrives, 0};
    if (distance < speed) return {its.arrives, its.arrival_speed};
    const float square = speed * speed - 2 * other.decel() * (distance - speed * other.tau());
    return {its.arrives, min(square >= 0 ? sqrt(square) : other.decel(), its.arrival_speed)};
  }

  Traffic& traffic_;
  Vehicle vehicle_;
  const Link& link_;
  bool all_way_stop_;
  Passage own_;
  float time_gap_;
  float impatience_ = 1;
};

void wait_at_line(Vehicle vehicle, float speed) {
  vehicle.next_speed() = speed;
  vehicle.set(flag::kHeld);
  vehicle.clear(flag::kCommitted);
}

// Having taken the gap, a driver must not dawdle. One who cannot get over the line stays behind it.
void take_gap(Vehicle vehicle, const GapRequest& request) {
  const float over_line = min(request.distance + kTolerance, request.speed);
  const bool gets_over = vehicle.next_speed() >= over_line - 0.001F;
  if (!gets_over && request.can_brake && vehicle.next_speed() < vehicle.speed()) {
    const float at_line = max(vehicle.speed() - vehicle.decel(), stopping_speed(request.distance, vehicle.decel()));
    wait_at_line(vehicle, min(vehicle.next_speed(), at_line));
    return;
  }
  vehicle->least_speed = gets_over ? over_line : vehicle.next_speed();
  vehicle.set(flag::kCommitted);
}

}  // namespace

void accept_gaps(Traffic& traffic, const Workspace& work) {
  Slot stopped = kNobody;
  for (const GapRequest& request : work.requests) {
    if (request.vehicle == stopped) continue;  // at an earlier link
    const Vehicle vehicle = traffic.vehicles[request.vehicle];
    const bool has_yet_to_stop = traffic.shows(request.link, kStopSign) && vehicle.stopped_for() == 0;
    vehicle->blocker = has_yet_to_stop ? request.vehicle : GapSearch(traffic, request).blocker();
    if (vehicle->blocker != kNobody) {
      stopped = request.vehicle;
      wait_at_line(vehicle, request.waiting_speed);
    } else if (request.commits) {
      take_gap(vehicle, request);
    }
  }
}

bool waits_in_a_circle(Traffic& traffic, int link) {
  int current = link;
  for (int passed = 0; passed < kLongestCircle && current != kNone; ++passed) {
    const Range foes = traffic.links[current].foes;
    float nearest = kFar;
    current = kNone;
    for (const Foe& foe : foes.of(traffic.network().foes)) {
      if (foe.foe == link) return true;
      Vehicle other = traffic.first_on(traffic.links[foe.foe].source);
      while (other && other.link() != foe.foe) other = traffic.follower_of(other);
      const float distance = other.end() - other.position();
      if (other && distance < min(nearest, other.intended())) {
        current = foe.foe;
        nearest = distance;
      }
    }
  }
  return false;
}

float zipper_speed(Traffic& traffic, Vehicle vehicle, const Link& link, float distance) {
  float speed = kFar;
  for (const Foe& foe : link.foes.of(traffic.network().foes)) {
    const int source = traffic.links[foe.foe].source;
    for (Vehicle other = traffic.first_on(source); other; other = traffic.follower_of(other)) {
      const float its_distance = traffic.lanes[source].length - other.position();
      if (its_distance >= distance) break;
      if (other.link() != foe.foe) continue;
      const float gap = distance - its_distance - other.length() - vehicle.min_gap();
      const float falling_back =
          min(stopping_speed(distance - 1, vehicle.decel()), max(other.speed() - 0.5F * vehicle.decel(), 0.0F));
      speed = min(speed, gap >= 0 ? follow(vehicle, {other, gap}) : falling_back);
    }
  }
  return max(speed, vehicle.speed() - vehicle.decel());
}

}  // namespace cmp_gym
