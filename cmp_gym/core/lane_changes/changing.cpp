// Lane changes: to follow the route, to help another, for speed, and to keep right. They take no time.
// The reasons are those of SUMO's LC2013 (Erdmann 2015).

#include <algorithm>
#include <cstdlib>

#include "lane_changes/merging.hpp"
#include "vehicles/prefetching.hpp"

namespace cmp_gym {
namespace {

constexpr float kPassingLimit = 60.05F / 3.6F;  // m/s, above which drivers pass only on the left
constexpr float kTurnLane = 200;                // m; a lane that goes no further only turns off
constexpr float kShortWay = 60;                 // m; the end of a lane that goes no further limits the speed
constexpr float kPassingDistance = 100;         // m from which a bus at its stop is passed
constexpr float kStaySeconds = 20;              // that a lane must last, to be taken for speed
constexpr float kSlowSpeed = 10;                // m/s
constexpr float kSlightlySlower = 5 / 3.6F;     // m/s
constexpr float kMotorwaySpeed = 80 / 3.6F;     // m/s
constexpr float kKeepRightSeconds = 5;
constexpr float kKeepRightPatience = 7;
constexpr float kForesightSeconds = 8;  // a driver who may not pass on the right moves left this long before braking
constexpr float kForgetting = 0.1F;     // of the usual speed, in a second and for each neighbouring lane
constexpr float kFading = 0.27F;        // a second, of the wish for a left lane that is no faster
constexpr float kFadingBesideSlowerLane = 1.3F;
constexpr float kFaded = 0.02F;        // a wish for a faster lane that no longer counts
constexpr float kWeighingSeconds = 2;  // see `Weighing`
constexpr int kJamSteps = 4;           // after which a driver looks at the jam ahead again
constexpr int kJamEdges = 8;

// A wish for another lane builds up slowly, so a driver weighs it only now and then: often for the left lane while it
// moves, and otherwise half as often. One who must change, or is asked to, does so in every step.
struct Weighing {
  explicit Weighing(const Traffic& traffic)
      : often(max(static_cast<int>(kWeighingSeconds * traffic.per_second + kTolerance), 1)), seldom(2 * often) {}

  int often;  // steps
  int seldom;
};

// Lanes to the best one, as far as the edge has them.
int offset_within(const Lane& lane, const RouteLane& route_lane) {
  return std::clamp<int>(route_lane.offset, -lane.index, lane.lanes_to_left);
}

const RouteLane* route_lane_of(const Traffic& traffic, Vehicle vehicle, int lane) {
  return vehicle->route_lane + (traffic.lanes[lane].route_index - traffic.lane_of(vehicle).route_index);
}

void note_neighbour(const Traffic& traffic, Vehicle vehicle, const VehicleType& type, Side side) {
  const Lane& lane = traffic.lanes[vehicle->lane + sign(side)];
  const RouteLane& there = *route_lane_of(traffic, vehicle, vehicle->lane + sign(side));
  const bool must = vehicle->offset * sign(side) > 0;
  Neighbour& neighbour = vehicle->neighbour(side);
  neighbour.reach = there.reach;
  neighbour.better = must || (vehicle->offset == 0 && offset_within(lane, there) == 0);
  // Nobody leaves the best lane for one that turns off.
  const bool may = neighbour.better || vehicle->offset != 0 || there.reach >= kTurnLane;
  const bool has_other_reasons = type.gain_to_left < kFar || type.cooperative >= 1;
  vehicle.set(flag::on(side, flag::kHasRight));
  vehicle.set_if(must, flag::on(side, flag::kMustGoRight));
  vehicle.set_if(must || (may && has_other_reasons), flag::on(side, flag::kMayGoRight));
}

void forget_wishes(Vehicle vehicle) {
  for (Neighbour& neighbour : vehicle->neighbours) neighbour.gain = 0;
  vehicle->keep_right = 0;
  vehicle.clear(flag::kGainsLeft);
}

// One driver weighs the lane to one side, and changes to it if it can.
class LaneChange {
 public:
  LaneChange(Traffic& traffic, Vehicle vehicle, Side side)
      : traffic_(traffic),
        vehicle_(vehicle),
        side_(side),
        type_(traffic.type_of(vehicle)),
        neighbour_(vehicle->neighbour(side)),
        target_(vehicle->lane + sign(side)),
        reach_(vehicle->route_lane->reach),
        ahead_(traffic.vehicles[kNobody]),
        front_{ahead_, kFar} {}

  void consider() {
    const Vehicle leader = traffic_.leader_of(vehicle_);
    const bool asked = vehicle_.has(flag::on(side_, flag::kAskedRight));
    vehicle_.clear(flag::on(side_, flag::kWantsRight | flag::kAskedRight));
    if (!leader.has(flag::kDwells)) vehicle_.clear(flag::kBehindStop);
    const auto off = static_cast<float>(std::abs(vehicle_->offset));
    const float look = vehicle_.usual_speed() * type_.look_ahead * (is_left() ? 2.0F : 1.0F) + 2 * vehicle_.spacing();
    const float way_back = look * (off + 2);
    const float load = traffic_.load_ahead(vehicle_);
    const float room = neighbour_.reach - vehicle_.position();
    const bool stays =
        (!neighbour_.better && room - load < way_back) || !vehicle_.has(flag::on(side_, flag::kMayGoRight));
    const bool minds_left = minds_left_lane();
    if ((stays && !minds_left && !leader.has(flag::kDwells)) || vehicle_.has(flag::kDwells)) return;

    look_across();
    const float load_there = ahead_ ? traffic_.load_ahead(ahead_) + ahead_.spacing() : 0;
    float space = reach_ - vehicle_.position();
    bool urgent = must_go() && space - load_there - jam() < look * off;
    if (leader.has(flag::kDwells) || front_.vehicle.has(flag::kDwells)) {
      const float passing = gap_to_pass(leader, min(room, space));
      if (passing == 0 && keeps_out_of_bus_lane(space, way_back)) return;
      if (passing > 0 && !urgent) space = passing;
      urgent |= passing > 0;
    }
    if (!urgent) {
      const float limit = minds_left && front_.vehicle ? speed_without_passing() : vehicle_.limit();
      if (stays || (!neighbour_.better && room - max(load + jam(), load_there) < way_back)) return;
      const bool helps = asked && type_.cooperative >= 1 && (neighbour_.better || neighbour_.reach > look * (off + 1));
      if (!helps && !wants(limit, seconds_since_weighing(asked))) return;
    }
    attempt(space, urgent);
  }

 private:
  [[nodiscard]] bool is_left() const { return side_ == Side::kLeft; }
  [[nodiscard]] bool must_go() const { return vehicle_.has(flag::on(side_, flag::kMustGoRight)); }

  [[nodiscard]] bool minds_left_lane() const {
    return is_left() && vehicle_.has(flag::kMindsLeftLane) && vehicle_.speed() > kPassingLimit * traffic_.step;
  }

  [[nodiscard]] float seconds_since_weighing(bool asked) const {
    const Weighing weighing(traffic_);
    const int steps = is_left() && vehicle_.speed() >= traffic_.halt ? weighing.often : weighing.seldom;
    return traffic_.step * static_cast<float>(asked || must_go() || minds_left_lane() ? 1 : steps);
  }

  // Metres that vehicles take up on the way on from the best lane.
  float jam() {
    if (traffic_.now < vehicle_->jam_until) return vehicle_->jam;
    const RouteLane* lane = vehicle_->route_lane + vehicle_->route_lane->offset;
    float metres = 0;
    for (int edges = vehicle_.has(flag::kInJunction) ? 1 : 0; edges < kJamEdges && lane->link >= 0; ++edges) {
      metres += traffic_.on_lanes[traffic_.links[lane->link].target].load();
      lane += lane->onward;
    }
    vehicle_->jam_until = (traffic_.now / kJamSteps + 1) * kJamSteps;
    return vehicle_->jam = metres;
  }

  // Finds the hindmost vehicle that is further on in the other lane. It is mostly the one of the last step.
  void look_across() {
    const float position = vehicle_.position();
    if (const Vehicle known = traffic_.vehicles[neighbour_.leader]; known->lane == target_) ahead_ = known;
    while (ahead_.position() <= position) ahead_ = traffic_.leader_of(ahead_);
    for (Vehicle next = behind(); next && next.position() > position; next = traffic_.follower_of(next)) ahead_ = next;
    neighbour_.leader = ahead_.slot();
    front_ = ahead_ ? Gap{ahead_, ahead_.back() - position - vehicle_.min_gap()} : leader_beyond(target_);
  }

  Vehicle behind() { return ahead_ ? traffic_.follower_of(ahead_) : traffic_.first_on(target_); }

  Gap leader_beyond(int number) {
    const Lane& lane = traffic_.lanes[number];
    const float reach = vehicle_.braking() + vehicle_.speed() * vehicle_.tau() + vehicle_.min_gap();
    if (traffic_.on_lanes[number].overhanging == kNobody && lane.length - vehicle_.position() > reach) {
      return {traffic_.vehicles[kNobody], kFar};
    }
    const RouteLane* own = route_lane_of(traffic_, vehicle_, number);
    const Way way = lane.internal ? Way{.link = lane.links.first, .beyond = own} : Way::from(own);
    return traffic_.leader_beyond(vehicle_, number, way, reach);
  }

  // The gap to a leader that is at a stop and can be passed; otherwise 0.
  [[nodiscard]] float gap_to_pass(Vehicle leader, float room) const {
    const float gap = leader.back() - vehicle_.position() - vehicle_.min_gap();
    const float passing = gap + vehicle_.length() + leader.spacing();
    const bool clear = !front_.vehicle.has(flag::kDwells) || front_.metres > passing;
    const bool own_stop = vehicle_.has(flag::kHasStop) && traffic_.stop_of(vehicle_).place == vehicle_->place;
    const bool wanted = leader.has(flag::kDwells) && gap < kPassingDistance && room > passing && clear && !own_stop;
    return wanted ? max(gap, kTolerance) : 0;
  }

  [[nodiscard]] bool keeps_out_of_bus_lane(float space, float way_back) const {
    const float both = vehicle_.spacing() + front_.vehicle.spacing();
    return front_.vehicle.has(flag::kDwells) && front_.metres + both < space && front_.metres < way_back;
  }

  // On a fast road, the speed that keeps a vehicle behind the one to its left.
  float speed_without_passing() {
    const auto [other, gap] = front_;
    const float step = traffic_.step;
    const float closing = max(vehicle_.limit() - other.limit(), vehicle_.speed() - other.speed());
    if (closing <= 0) return vehicle_.limit();
    const float braked = vehicle_.speed() - vehicle_.decel();
    float speed = min(safe_behind(vehicle_, front_), vehicle_.speed() + vehicle_.accel());
    if (speed < braked) speed = max(braked, other.speed() - kPassingSpeed * step);
    if (neighbour_.gain < type_.gain_to_left) speed = max(speed, other.speed());
    advise(vehicle_, speed);
    if (safe_behind(vehicle_, {other, gap - closing * kForesightSeconds / step}) < speed) {
      set_gain(neighbour_.gain + step * closing / max(vehicle_.limit(), kSlowSpeed * step));
      vehicle_.set(flag::kKeptBack);
    }
    return min(speed, vehicle_.limit());
  }

  void set_gain(float gain) {
    neighbour_.gain = gain;
    if (!is_left()) return;
    vehicle_.clear(flag::kGainsLeft);
    vehicle_.set_if(gain > kFaded, flag::kGainsLeft);
  }

  struct Speeds {
    float here;
    float there;
  };

  Speeds expected_speeds(float limit) {
    Vehicle leader = traffic_.leader_of(vehicle_);
    float here = vehicle_.safe_speed();
    if (!leader && (vehicle_.has(flag::kSlowed) || reach_ < kShortWay)) {
      const Gap beyond = leader_beyond(vehicle_->lane);
      leader = beyond.vehicle;
      here = safe_behind(vehicle_, {leader, leader ? beyond.metres : reach_});
      if (vehicle_.has(flag::kSlowed)) here = min(here, vehicle_->parting_speed);
    }
    const Vehicle other = front_.vehicle;
    const float most = max(leader.gained(), other.gained()) > 0 ? vehicle_.speed() + vehicle_.accel() : kFar;
    const float there = safe_behind(vehicle_, {other, other ? front_.metres : neighbour_.reach});
    return {min(min(here, limit), most), min(there, min(desired_speed(vehicle_, traffic_.lanes[target_].speed), most))};
  }

  // The reasons that are not urgent. A wish for a faster lane, or for the right one, builds up over time.
  bool wants(float limit, float seconds) {
    const float step = traffic_.step;
    const auto [here, there] = expected_speeds(limit);
    const float gain = (there - here) / max(there, kSlowSpeed * step);
    const bool lasts = neighbour_.reach * step > kStaySeconds * max(vehicle_.speed(), traffic_.halt);
    const bool slower = here - kSlightlySlower * step > there;
    const bool wanted = is_left() ? wants_left(gain, seconds, lasts) : wants_right(gain, seconds, lasts, slower);
    return wanted || (must_go() && gain >= 0 && neighbour_.gain > 1e-7F);
  }

  bool wants_left(float gain, float seconds, bool lasts) {
    const float fading = gain < 0 ? kFadingBesideSlowerLane : kFading;
    set_gain(gain > 0 ? neighbour_.gain + seconds * gain : neighbour_.gain / (1 + seconds * fading));
    return neighbour_.gain > type_.gain_to_left && lasts && (gain > 0.001F || vehicle_.has(flag::kKeptBack));
  }

  bool wants_right(float gain, float seconds, bool lasts, bool slower) {
    set_gain(slower ? neighbour_.gain / (1 + seconds) : neighbour_.gain + seconds * gain);
    if (!slower) vehicle_->keep_right += seconds * free_on_the_right() / kKeepRightSeconds;
    const bool keeps_right = !slower && vehicle_->keep_right * type_.keep_right > 1;
    const bool is_exit = vehicle_->offset == 0 && traffic_.lane_of(vehicle_).speed > kMotorwaySpeed * traffic_.step &&
                         neighbour_.reach < reach_;
    return !is_exit && (keeps_right || (neighbour_.gain > type_.gain_to_right && lasts));
  }

  // From 0 to 1: for how long the driver could keep its speed in the lane to its right, against what it asks.
  [[nodiscard]] float free_on_the_right() const {
    const auto [other, gap] = front_;
    const float limit = vehicle_.limit();
    const float step = traffic_.step;
    const float asked =
        kKeepRightPatience * limit * max(vehicle_.speed(), step) / (traffic_.lane_of(vehicle_).speed * step * step);
    const float free = max(neighbour_.reach - braking_distance(limit, vehicle_.decel()) - limit * vehicle_.tau(), 0.0F);
    float steps = free / limit;
    if (other && other.speed() < limit) {
      const float behind = max(min(free, gap - gap_to_change(vehicle_, limit, other.speed(), other.decel())), 0.0F);
      steps = min(steps, behind / (limit - other.speed()));
    }
    return min(steps / asked, 1.0F);
  }

  // Whether the other lane, inside a junction, still overlaps a third that is in use.
  [[nodiscard]] bool overlaps_a_fork() const {
    const Link& link = traffic_.links[traffic_.lanes[target_].links.first];
    return std::ranges::any_of(link.conflicts.of(traffic_.network().conflicts), [&](const Conflict& conflict) {
      const bool in_use = (conflict.foe_bit & traffic_.occupied[link.junction]) != 0;
      return conflict.diverges && in_use && vehicle_.back() < vehicle_.end() - conflict.before_end;
    });
  }

  void attempt(float space, bool urgent) {
    const auto needed = [&](Vehicle follower, Vehicle leader) {
      return gap_to_change(follower, follower.speed(), leader.speed(), leader.decel()) / type_.assertive;
    };
    const bool leader_blocks = front_.metres < needed(vehicle_, front_.vehicle);
    if ((leader_blocks && !urgent) || (vehicle_.has(flag::kInJunction) && overlaps_a_fork())) return;
    const Vehicle next = behind();
    const Gap back = next ? Gap{next, vehicle_.back() - next.position() - next.min_gap()}
                          : traffic_.follower_before(vehicle_, target_, vehicle_.back(), vehicle_.speed());
    const bool follower_blocks = back.metres < needed(back.vehicle, vehicle_);
    if (!leader_blocks && !follower_blocks) {
      change();
    } else if (urgent) {
      const int off = std::abs(vehicle_->offset);
      const int lanes = neighbour_.reach - reach_ <= vehicle_.spacing() ? off : min(off, 1);
      make_room(traffic_, vehicle_, {side_, front_, back, leader_blocks, follower_blocks, space, lanes});
    }
  }

  void change() {
    LaneTraffic& lane_behind = traffic_.on_lanes[vehicle_->trail[0]];
    if (lane_behind.overhanging == vehicle_.slot()) lane_behind.overhang_at = kFar;
    const Vehicle old_follower = traffic_.follower_of(vehicle_);
    vehicle_->route_lane = route_lane_of(traffic_, vehicle_, target_);
    traffic_.leave(vehicle_);
    traffic_.join(vehicle_, target_, ahead_);
    const Lane& lane = traffic_.lanes[target_];
    traffic_.occupied[lane.junction] |= lane.bit;
    vehicle_->trail[0] = kNoLane;
    vehicle_->changed_at = traffic_.now;
    vehicle_->parting_speed = kFar;
    vehicle_.usual_speed() = 0;
    forget_wishes(vehicle_);
    vehicle_.clear(flag::kAdvised | flag::kHurries);
    traffic_.settle(vehicle_);
    for (const Vehicle affected : {vehicle_, traffic_.follower_of(vehicle_), old_follower}) {
      find_safe_speed(traffic_, affected);
    }
  }

  Traffic& traffic_;
  Vehicle vehicle_;
  Side side_;
  const VehicleType& type_;
  Neighbour& neighbour_;
  int target_;
  float reach_;    // of its own lane
  Vehicle ahead_;  // its leader in the other lane
  Gap front_;      // that one, or the next beyond the lane's end
};

void list_lane_changers(Traffic& traffic, Workspace& work) {
  const Weighing weighing(traffic);
  const Mask often = Mask{} - static_cast<int>(traffic.now % weighing.often == 0);
  const Mask seldom = Mask{} - static_cast<int>(traffic.now % weighing.seldom == 0);
  const std::uint32_t for_right = often[0] != 0 ? flag::kMayGoRight : flag::kMustGoRight | flag::kAskedRight;
  const std::uint32_t reasons = for_right | flag::on(Side::kLeft, for_right) | flag::kBehindStop | flag::kMindsLeftLane;
  const float halt = traffic.halt;
  const float passing_limit = kPassingLimit * traffic.step;
  const std::span blocks = traffic.vehicles.blocks();
  for (SlotList& list : work.changing) list.start(count(blocks));
  for (int number = 0; number < count(blocks); ++number) {
    const VehicleBlock& block = blocks[number];
    const Words flags = block.flags.get();
    if (bits_of(has(flags, reasons)) == 0) continue;
    const Floats speed = block.speed.get();
    const Mask held_up =
        (block.safe_speed.get() < block.limit.get()) | has(flags, flag::kSlowed | flag::kDrawnLeft | flag::kGainsLeft);
    const auto weighs = [&](Side side, Mask wishes) {
      const Mask pressed = has(flags, flag::on(side, flag::kMustGoRight | flag::kAskedRight));
      const Mask passes = has_all(flags, flag::on(side, flag::kHasRight) | flag::kBehindStop);
      return (has(flags, flag::on(side, flag::kMayGoRight)) & (pressed | wishes)) | passes;
    };
    const Mask minds_left = has(flags, flag::kMindsLeftLane) & (speed > passing_limit);
    work.changing[0].add(number, weighs(Side::kRight, seldom));
    work.changing[1].add(number, weighs(Side::kLeft, held_up & (seldom | (often & (speed >= halt)))) | minds_left);
  }
}

}  // namespace

void note_neighbours(const Traffic& traffic, Vehicle vehicle) {
  const Lane& lane = traffic.lane_of(vehicle);
  if (lane.index + lane.lanes_to_left == 0) {  // on a single lane, a driver forgets all about lanes
    forget_wishes(vehicle);
    vehicle.forgetting() = 1;
    return;
  }
  const VehicleType& type = traffic.type_of(vehicle);
  const bool has_right = (lane.may_go_right & type.vehicle_class) != 0;
  const bool has_left = (lane.may_go_left & type.vehicle_class) != 0;
  vehicle->offset = offset_within(lane, *vehicle->route_lane);
  vehicle.forgetting() = min(kForgetting * traffic.step * static_cast<float>(int{has_right} + int{has_left}), 1.0F);
  if (has_right) note_neighbour(traffic, vehicle, type, Side::kRight);
  if (!has_left) return;
  note_neighbour(traffic, vehicle, type, Side::kLeft);
  const bool faster = traffic.lanes[vehicle->lane + 1].speed > lane.speed;
  vehicle.set_if(vehicle->offset > 0 || faster || vehicle->route_lane->reach < kShortWay, flag::kDrawnLeft);
  vehicle.set_if(!type.passes_on_right && lane.speed > kPassingLimit * traffic.step, flag::kMindsLeftLane);
}

void change_lanes(Traffic& traffic, Workspace& work) {
  list_lane_changers(traffic, work);
  for (const Side side : {Side::kRight, Side::kLeft}) {
    for_each_prefetched(traffic, work.changing[static_cast<int>(side)], [&](Vehicle vehicle) {
      if (vehicle->changed_at != traffic.now) LaneChange(traffic, vehicle, side).consider();
    });
  }
}

}  // namespace cmp_gym
