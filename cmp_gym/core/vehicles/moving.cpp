// All vehicles take their new speeds at once, and those past a lane's end go on to the next.

#include <algorithm>

#include "support/random.hpp"
#include "vehicles/prefetching.hpp"
#include "vehicles/step.hpp"

namespace cmp_gym {
namespace {

constexpr float kSlowest = 1e-3F;      // numbers that fade away for ever slow the processor
constexpr float kStartsLateAfter = 2;  // s of standstill, for the startup delay

Floats dawdling(VehicleBlock& block, Floats speed, float step) {
  block.random.set(next_state(block.random.get()));
  const Floats draw = __builtin_convertvector(std::bit_cast<Ints>(block.random.get() >> 8), Floats) * 0x1p-24F;
  return block.sigma.get() * draw * min(speed * step, block.accel.get());
}

Floats after_startup_delay(const Traffic& traffic, VehicleBlock& block, Floats speed) {
  const Floats left = block.startup_left.get();
  const Mask has_stood = block.records.stopped_for.get() * traffic.step > kStartsLateAfter;
  const Mask held = (block.next_speed.get() <= traffic.halt) & has_stood;
  block.startup_left.set(held ? block.startup_delay.get() : max(left - 1, 0.0F));
  return held ? speed : speed * max(1 - left, 0.0F);
}

// What lane changes and accepted gaps make of the speeds of the few vehicles that they concern.
[[gnu::noinline]] Floats with_manoeuvres(Traffic& traffic, int number, Floats lowest, Floats speed, Floats highest) {
  VehicleBlock& block = traffic.vehicles.block(number);
  FloatColumn speeds;
  speeds.set(speed);
  for (unsigned bits = bits_of(has(block.flags.get(), flag::kAdvised | flag::kHurries)); bits != 0; bits &= bits - 1) {
    const int k = std::countr_zero(bits);
    speeds[k] = advised_speed(traffic.vehicles[number * kBlockSize + k], lowest[k], speed[k], highest[k]);
  }
  if (traffic.world->demand.starts_late) speeds.set(after_startup_delay(traffic, block, speeds.get()));
  for (unsigned bits = bits_of(has(block.flags.get(), flag::kCommitted)); bits != 0; bits &= bits - 1) {
    const int k = std::countr_zero(bits);
    speeds[k] = max(speeds[k], block.drivers[k].least_speed);
  }
  return speeds.get();
}

Floats new_speeds(Traffic& traffic, int number) {
  VehicleBlock& block = traffic.vehicles.block(number);
  const Demand& demand = traffic.world->demand;
  const Floats before = block.speed.get();
  const Floats safe = block.next_speed.get();
  const Floats lowest = max(min(before - block.decel.get(), max(safe, before - block.emergency_decel.get())), 0.0F);
  const Floats highest = max(safe, lowest);
  const Floats speed = demand.dawdles ? max(highest - dawdling(block, highest, traffic.step), lowest) : highest;
  if (bits_of(has(block.flags.get(), flag::kAdvised | flag::kHurries | flag::kCommitted)) != 0) {
    return with_manoeuvres(traffic, number, lowest, speed, highest);
  }
  return demand.starts_late ? after_startup_delay(traffic, block, speed) : speed;
}

void move_block(Traffic& traffic, Workspace& work, int number) {
  VehicleBlock& block = traffic.vehicles.block(number);
  const Words flags = block.flags.get();
  const Mask on_road = has(flags, flag::kOnRoad);
  const Floats before = block.speed.get();
  const Floats speed = where(on_road, new_speeds(traffic, number));
  const Floats position = block.position.get() + speed;
  block.position.set(position);
  block.speed.set(speed);
  block.braking.set(braking_distance(speed, block.decel.get()));
  block.gained.set(speed - before);
  const Floats usual = block.usual_speed.get();
  block.usual_speed.set(max(max(speed, usual + block.forgetting.get() * (speed - usual)), kSlowest));
  const Floats safe = block.next_speed.get();
  const Mask brakes_for_line = has(flags, flag::kHeld) & (safe < before);
  const Mask crawls = (safe * traffic.step < block.decel.get()) & (safe < before + block.accel.get());
  block.flags.set((flags & ~(flag::kForOneStep | flag::kWaits)) | flag_if(brakes_for_line | crawls, flag::kWaits));

  RecordBlock& records = block.records;
  const float per_second = traffic.per_second;
  const Mask driving = on_road & ~has(flags, flag::kDwells);
  records.add_step(traffic.world->measurement.fuel, per_second, before * per_second, speed * per_second, on_road,
                   driving);
  Floats possible = block.limit.get();
  if (!traffic.world->demand.stops.empty()) {  // to brake for a scheduled stop and start again is no loss
    possible = min(possible, max(block.stop_speed.get(), speed));
    block.stop_speed.add(where(on_road, block.accel.get()));
  }
  records.time_loss.add(where(driving & (possible > 0), 1 - speed / possible));

  const Mask has_found_gap = has(flags, flag::kTurnsInside) & (speed >= traffic.halt);
  const Mask crosses = on_road & ((position > block.end.get()) | has_found_gap);
  records.add_sensed_step(driving & ~crosses & (position >= block.sensed_from.get()), speed);
  work.crossing.add(number, crosses);
  const Mask overhangs = position < block.length.get();
  work.at_junctions.add(number, crosses | (on_road & (overhangs | has(flags, flag::kInJunction))));
}

void arrive(Traffic& traffic, Vehicle vehicle) {
  const float step = traffic.step;  // it has left, so the step costs no fuel
  vehicle.record().fuel() -=
      traffic.world->measurement.fuel.rate(vehicle.speed() / step, vehicle.gained() / step / step);
  traffic.take_off_road(vehicle);
  traffic.end_trip(vehicle, true);
}

// The time between two visits to a signal counts as time on its approaches.
void note_visit(Traffic& traffic, Vehicle vehicle, const Link& link) {
  const auto signal_of = [&](int lane) { return traffic.network().edges[traffic.lanes[lane].edge].signal; };
  if (link.enters && signal_of(link.source) != kNone) {
    traffic.visits.push_back({vehicle.slot(), signal_of(link.source), traffic.now});
  }
  const auto earlier = std::ranges::find_if(traffic.visits, [&](const SignalVisit& visit) {
    return visit.vehicle == vehicle.slot() && visit.signal == signal_of(link.to);
  });
  if (earlier == traffic.visits.end()) return;
  traffic.trips.add_approach_steps(traffic.now - earlier->left_at);
  traffic.visits.erase(earlier);
}

void record_crossing(Traffic& traffic, Vehicle vehicle, const Link& link) {
  const Record record = vehicle.record();
  if (link.movement != kNone) {
    traffic.cross_line(vehicle, link.movement);
  } else if (link.leaves && !link.enters && record->last_movement != kNone) {
    const int made = traffic.links[link.entry].movement;  // a permitted turn also bears the wait inside the junction
    if (made != kNone && traffic.world->timing->movements[made].permitted) traffic.trips.charge(record);
  }
  if (vehicle->returns) note_visit(traffic, vehicle, link);
}

void take_link(Traffic& traffic, Vehicle vehicle, const Link& link) {
  record_crossing(traffic, vehicle, link);
  if (link.enters) {
    vehicle->entered_at = traffic.now;
    vehicle->conflict_at = kNever;
    vehicle->blocker = kNobody;
    vehicle->route_lane = vehicle->beyond;
  }
  if (link.has_line && !link.waits_inside) vehicle->conflict_at = traffic.now;
  if (link.leaves) {
    ++vehicle->place;
    vehicle->jam_until = 0;
    vehicle.clear(flag::kYielded);
  }
  vehicle->trail = {link.source, vehicle->trail[0], vehicle->trail[1], vehicle->trail[2]};
  traffic.leave(vehicle);
  vehicle.position() -= traffic.lanes[link.source].length;
  traffic.join(vehicle, link.to, traffic.last_on(link.to));
  const float old_limit = vehicle.limit();
  traffic.settle(vehicle);
  // The step counts against the limit of the lane that it ends on.
  vehicle.record().time_loss() += vehicle.speed() / old_limit - vehicle.speed() / vehicle.limit();
}

void cross(Traffic& traffic, Vehicle vehicle) {
  while (vehicle.position() > vehicle.end()) {
    if (vehicle.link() == kEndOfRoute) {
      arrive(traffic, vehicle);
      return;
    }
    const float length = vehicle.end();
    if (vehicle.link() == kDeadEnd || traffic.shows(vehicle.link(), kRed)) {
      traffic.push_back(vehicle, length, 0);
      break;
    }
    const Link& link = traffic.links[vehicle.link()];
    const Vehicle first = traffic.first_on(link.to);
    const Vehicle last = traffic.last_on(link.to);
    // Vehicles ahead that have yet to cross may be pushed back to where they were.
    const float room = last.back() - (first.position() > first.end() ? last.speed() : 0);
    if (room < 0 || vehicle.leader() != kNobody) {
      traffic.push_back(vehicle, length, last.speed());
      break;
    }
    if (vehicle.position() - length > room) traffic.push_back(vehicle, length + room, last.speed());
    take_link(traffic, vehicle, link);
  }
  Traffic::sense(vehicle);
}

void mark(Traffic& traffic, int lane) {
  traffic.marked_lanes.push_back(lane);
  traffic.occupied[traffic.lanes[lane].junction] |= traffic.lanes[lane].bit;
}

}  // namespace

void move(Traffic& traffic, Workspace& work) {
  const int n_blocks = traffic.vehicles.n_blocks();
  work.crossing.start(n_blocks);
  work.at_junctions.start(n_blocks);
  for (int number = 0; number < n_blocks; ++number) move_block(traffic, work, number);
  const auto is_past_end = [](Vehicle vehicle) { return vehicle.position() > vehicle.end(); };
  for_each_prefetched(traffic, work.crossing, [&](Vehicle vehicle) {
    if (vehicle.has(flag::kTurnsInside) && !is_past_end(vehicle)) {
      traffic.settle(vehicle);
      Traffic::sense(vehicle);
    }
    while (is_past_end(vehicle)) {  // in a lane, the first goes first
      Vehicle first = vehicle;
      while (is_past_end(traffic.leader_of(first))) first = traffic.leader_of(first);
      cross(traffic, first);
    }
  });
}

// Notes which lanes inside junctions are in use, and where vehicles reach back into the lanes behind them.
void mark_junctions(Traffic& traffic, const Workspace& work) {
  for (const int lane : traffic.marked_lanes) {
    traffic.on_lanes[lane].overhanging = kNobody;
    traffic.on_lanes[lane].overhang_at = kFar;
    traffic.occupied[traffic.lanes[lane].junction] = 0;
  }
  traffic.marked_lanes.clear();
  for (const Slot slot : work.at_junctions) {
    const Vehicle vehicle = traffic.vehicles[slot];
    if (!vehicle.has(flag::kOnRoad)) continue;
    if (vehicle.has(flag::kInJunction)) mark(traffic, vehicle->lane);
    float back = vehicle.back();
    for (const int lane : vehicle->trail) {
      if (back >= 0 || lane == kNoLane) break;
      LaneTraffic& behind = traffic.on_lanes[lane];
      back += traffic.lanes[lane].length;
      mark(traffic, lane);
      if (back < behind.overhang_at) {
        behind.overhanging = slot;
        behind.overhang_at = back;
      }
    }
  }
}

}  // namespace cmp_gym
