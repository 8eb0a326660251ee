// The speed that each vehicle's own lane allows: its leader, its limit and a red signal at its end.

#include "vehicles/step.hpp"

namespace cmp_gym {
namespace {

constexpr float kCreep = 1e-4F;  // of the speed of a halt; a slower vehicle claims no link

// Each vehicle's entry of a table by slot.
Floats of_leaders(const VehicleBlock& block, const std::vector<FloatColumn>& table) {
  const float* by_slot = table.front().values.data();
  Floats found{};
#pragma GCC unroll 8
  for (int k = 0; k < kBlockSize; ++k) found[k] = by_slot[block.leader[k]];
  return found;
}

// Copies what followers need of their leaders to plain tables, in which it is quicker to look up.
void list_leaders(std::span<const VehicleBlock> blocks, Workspace::Leaders& leaders) {
  for (auto* table : {&leaders.back, &leaders.braking, &leaders.decel})
    table->resize(max(table->size(), blocks.size()));
  for (int number = 0; number < count(blocks); ++number) {
    const VehicleBlock& block = blocks[number];
    leaders.back[number].set(block.position.get() - block.length.get());
    leaders.braking[number] = block.braking;
    leaders.decel[number] = block.decel;
  }
}

Floats leader_speeds(Traffic& traffic, const VehicleBlock& block) {
  Floats speeds{};
  for (int k = 0; k < kBlockSize; ++k) speeds[k] = traffic.vehicles[block.leader[k]].speed();
  return speeds;
}

Mask faces_red(Traffic& traffic, const VehicleBlock& block) {
  Words states{};
#pragma GCC unroll 8
  for (int k = 0; k < kBlockSize; ++k) states[k] = traffic.state(block.link[k]);
  return has(states, kRed);
}

}  // namespace

// It also lists the vehicles that must look beyond their lane.
void choose_speeds(Traffic& traffic, Workspace& work) {
  const float creep = kCreep * traffic.halt;
  work.looking.start(traffic.vehicles.n_blocks());
  for (int number = 0; number < traffic.vehicles.n_blocks(); ++number) {
    work.next_episode.next_part();
    VehicleBlock& block = traffic.vehicles.block(number);
    const Words flags = block.flags.get();
    const Floats speed = block.speed.get();
    const Floats decel = block.decel.get();
    const Floats possible = min(speed + block.accel.get(), max(block.limit.get(), speed - decel));
    const Floats free = min(possible, block.safe_speed.get());

    const Floats distance = block.end.get() - block.position.get();
    const Floats sight = sight_distance(free, decel, block.tau.get(), block.min_gap.get(), block.line_gap.get());
    const Mask moves = free > creep;  // one that its leader holds still need not look further
    const Mask near = moves & (distance < sight) & (block.link.get() != kEndOfRoute);
    const Mask watchful = has(flags, flag::kHasStop | flag::kYielded | flag::kInJunction);
    const Mask held = near & ~watchful & faces_red(traffic, block);
    const Floats at_line = stop_line_speed(distance, block.braking.get(), block.line_gap.get(), decel);

    const Floats intended = where(moves, kFar);
    block.free_speed.set(free);
    block.next_speed.set(held ? min(free, at_line) : free);
    block.intended.set(held ? min(intended, distance - kShortOfLine) : intended);
    block.flags.set((flags & ~flag::kSlowed) | flag_if(held, flag::kHeld));
    work.looking.add(number, has(flags, flag::kOnRoad) & (near | watchful) & ~held);
  }
}

void find_safe_speeds(Traffic& traffic, Workspace& work) {
  const int n_blocks = traffic.vehicles.n_blocks();
  work.braking.start(n_blocks);
  list_leaders(traffic.vehicles.blocks(), work.leaders);
  for (int number = 0; number < n_blocks; ++number) {
    work.next_episode.next_part();
    VehicleBlock& block = traffic.vehicles.block(number);
    const Floats decel = block.decel.get();
    const Floats gap = of_leaders(block, work.leaders.back) - block.position.get() - block.min_gap.get();
    Floats braking = of_leaders(block, work.leaders.braking);
    const Mask brakes_harder = (of_leaders(block, work.leaders.decel) < decel) & (braking > 0);
    if (bits_of(brakes_harder) != 0) {
      braking = brakes_harder ? braking_distance(leader_speeds(traffic, block), decel) : braking;
    }
    block.safe_speed.set(safe_speed(gap + braking, decel, block.tau.get()));
    // Whether that is below the speed after full braking. In this form it need not wait for the square root.
    const Floats braked = max(block.speed.get() - decel, 0.0F);
    const Mask too_close = (gap + braking < block.braking.get() + braked * (block.tau.get() - 1)) | (gap < 0);
    work.braking.add(number, has(block.flags.get(), flag::kOnRoad) & too_close);
  }
  for (const int lane : traffic.marked_lanes) {
    const LaneTraffic& own = traffic.on_lanes[lane];
    if (both(own.overhanging != kNobody, own.first != kNobody)) find_safe_speed(traffic, traffic.vehicles[own.first]);
  }
  for (const Slot slot : work.braking) find_safe_speed(traffic, traffic.vehicles[slot]);
}

void find_safe_speed(Traffic& traffic, Vehicle vehicle) {
  if (!vehicle) return;
  const LaneTraffic& lane = traffic.on_lanes[vehicle->lane];
  const Vehicle leader = traffic.leader_of(vehicle);
  if (vehicle.position() > leader.back()) {  // the leader has braked harder than anyone can foresee
    traffic.push_back(vehicle, leader.back(), leader.speed());
  }
  const float gap = min(leader.back(), lane.overhang_at) - vehicle.position() - vehicle.min_gap();
  vehicle.safe_speed() = follow(vehicle, {leader ? leader : traffic.vehicles[lane.overhanging], gap});
}

}  // namespace cmp_gym
