// How vehicles are stored. Each has a slot in a block. What every vehicle needs in every step lies in columns, so that
// a whole block is handled by vector instructions. The rest is in `Driver`, which only some need.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "measurement/record.hpp"
#include "routes/route.hpp"
#include "support/cache.hpp"
#include "support/simd.hpp"
#include "vehicles/krauss.hpp"

namespace cmp_gym {

using Slot = int;
inline constexpr Slot kNobody = 0;  // it stands far ahead, so that a lane's first vehicle has a leader too

enum class Side : std::uint8_t { kRight, kLeft };
inline int sign(Side side) { return side == Side::kLeft ? 1 : -1; }
inline Side opposite(Side side) { return side == Side::kLeft ? Side::kRight : Side::kLeft; }

namespace flag {

// A flag for the right side is followed by its twin for the left.
inline std::uint32_t on(Side side, std::uint32_t for_right) { return for_right << static_cast<int>(side); }

inline constexpr std::uint32_t kOnRoad = 1U << 0;
inline constexpr std::uint32_t kHasStop = 1U << 1;     // a scheduled one lies ahead
inline constexpr std::uint32_t kDwells = 1U << 2;      // it is at that stop
inline constexpr std::uint32_t kYielded = 1U << 3;     // it has given up its turn inside a junction
inline constexpr std::uint32_t kWaits = 1U << 4;       // it braked for a line or a queue in the last step
inline constexpr std::uint32_t kSlowed = 1U << 5;      // by a vehicle beyond its lane
inline constexpr std::uint32_t kBehindStop = 1U << 6;  // its leader dwells
inline constexpr std::uint32_t kGainsLeft = 1U << 7;   // its wish for the left lane has not faded
// Until it next moves.
inline constexpr std::uint32_t kHeld = 1U << 8;         // at a line
inline constexpr std::uint32_t kCommitted = 1U << 9;    // it has taken a gap, and drives at least `least_speed`
inline constexpr std::uint32_t kAdvised = 1U << 10;     // see `Advice`
inline constexpr std::uint32_t kHurries = 1U << 11;     // it dawdles less, for a lane change
inline constexpr std::uint32_t kKeepsSpeed = 1U << 12;  // it ignores its advice
inline constexpr std::uint32_t kKeptBack = 1U << 13;    // since it may not pass on the right
inline constexpr std::uint32_t kForOneStep = kHeld | kCommitted | kAdvised | kHurries | kKeepsSpeed | kKeptBack;
// Until it next changes or leaves its lane.
inline constexpr std::uint32_t kInJunction = 1U << 14;
inline constexpr std::uint32_t kTurnsInside = 1U << 15;    // it is sensed as waiting there for a gap
inline constexpr std::uint32_t kMindsLeftLane = 1U << 16;  // on a fast road, it must not pass on the right
inline constexpr std::uint32_t kDrawnLeft = 1U << 17;      // that lane is better or faster
inline constexpr std::uint32_t kHasRight = 1U << 18;       // a lane that it may use
inline constexpr std::uint32_t kMayGoRight = 1U << 20;     // it may have a reason to
inline constexpr std::uint32_t kMustGoRight = 1U << 22;    // to follow its route
inline constexpr std::uint32_t kWantsRight = 1U << 24;     // urgently, and is blocked
inline constexpr std::uint32_t kAskedRight = 1U << 26;     // by one that wants its lane
inline constexpr std::uint32_t kForOneLane = ~(kInJunction - 1);

}  // namespace flag

// What a vehicle's own lane change, and those of its neighbours, ask of its speed in the next step.
struct Advice {
  float speed = kFar;
  float space = 0;     // m left for its own change
  float reserved = 0;  // m of those that it keeps free for another
};

// What a driver knows of the lane to one side.
struct Neighbour {
  float reach = 0;
  Slot leader = kNobody;  // the one that it last had there
  float gain = 0;         // its wish for that lane's speed
  bool better = false;    // that lane is one of the best for its route, or nearer to one
};

inline constexpr int kTrail = 4;  // lanes that a vehicle's rear can lie on, behind its front

struct Driver {
  const RouteLane* route_lane = nullptr;  // its lane, or inside a junction the one beyond
  const RouteLane* beyond = nullptr;      // the lane after its next junction
  int lane = kNoLane;
  Slot follower = kNobody;
  std::uint32_t queue_mark = 0;  // see `LaneTraffic`
  int type = 0;
  float speed_factor = 1;
  float max_speed = 0;
  int place = 0;  // in its route
  std::array<int, kTrail> trail{};

  // In a junction.
  int entered_at = 0;
  int conflict_at = 0;  // when it passed the last place where it could wait
  Slot blocker = kNobody;
  float least_speed = 0;
  float parting_speed = kFar;  // what a vehicle that parts from its way allows it

  // For lane changes.
  int offset = 0;  // lanes to the best one
  int changed_at = -1;
  float keep_right = 0;  // its wish to
  float jam = 0;         // m that vehicles take up on its way
  int jam_until = 0;     // the step in which it looks at them again
  std::array<Neighbour, 2> neighbours;
  Advice advice;

  // Its trip.
  int departure = 0;
  int inserted_at = kNever;
  float arrival_position = 0;
  int stop = 0;   // how many of its stops lie behind it
  int until = 0;  // the step in which its stop, or its teleport along an edge, ends
  bool teleports = false;
  bool returns = false;  // as its route

  Neighbour& neighbour(Side side) { return neighbours[static_cast<int>(side)]; }
};

struct alignas(kCacheLine) VehicleBlock {
  FloatColumn position;  // m from its lane's start to its front
  FloatColumn speed;
  FloatColumn braking;  // m that it needs to stop from that speed
  FloatColumn length;
  FloatColumn decel{1};
  FloatColumn min_gap;
  FloatColumn tau{1};
  FloatColumn accel;
  FloatColumn limit{1};  // the speed that it wants on its lane
  WordColumn flags;
  IntColumn leader;
  IntColumn link{kEndOfRoute};  // at its lane's end
  FloatColumn end;              // the position at which it leaves its lane, or arrives

  FloatColumn safe_speed;  // behind its leader
  FloatColumn free_speed;  // what its lane allows in this step
  FloatColumn next_speed;  // what all that lies ahead allows
  FloatColumn intended;    // m that it means to drive on before it stops
  FloatColumn gained;      // speed, in the last step
  FloatColumn emergency_decel;
  FloatColumn line_gap;     // m that it leaves before a red signal
  FloatColumn line;         // the position of its next signal's stop line
  FloatColumn sensed_from;  // the position at which it comes into its sensor's range
  FloatColumn usual_speed;  // by which it judges how soon a lane ends
  FloatColumn forgetting;   // the share of that which it forgets in a step
  FloatColumn stop_speed;   // what braking for a scheduled stop, and starting again, allow
  FloatColumn sigma;
  WordColumn random;
  FloatColumn startup_delay;
  FloatColumn startup_left;
  RecordBlock records;
  std::array<Driver, kBlockSize> drivers;
};

// The columns, those of the records included, lie together at the start of a block.
inline constexpr std::size_t kColumnBytes = offsetof(VehicleBlock, records) + offsetof(RecordBlock, progress);

// One vehicle of a block. `->` reaches its `Driver`.
class Vehicle {
 public:
  Vehicle(VehicleBlock* blocks, Slot slot)
      : block_(blocks + static_cast<unsigned>(slot) / kBlockSize), slot_(static_cast<unsigned>(slot)) {}

  [[nodiscard]] Slot slot() const { return static_cast<Slot>(slot_); }
  explicit operator bool() const { return slot_ != kNobody; }
  bool operator==(const Vehicle& other) const { return slot_ == other.slot_; }
  [[nodiscard]] Driver& driver() const { return block_->drivers[k()]; }
  Driver* operator->() const { return &driver(); }
  [[nodiscard]] Record record() const { return {block_->records, k()}; }

  [[nodiscard]] float& position() const { return block_->position[k()]; }
  [[nodiscard]] float speed() const { return block_->speed[k()]; }
  [[nodiscard]] float braking() const { return block_->braking[k()]; }
  [[nodiscard]] float& length() const { return block_->length[k()]; }
  [[nodiscard]] float& decel() const { return block_->decel[k()]; }
  [[nodiscard]] float& min_gap() const { return block_->min_gap[k()]; }
  [[nodiscard]] float& tau() const { return block_->tau[k()]; }
  [[nodiscard]] float& accel() const { return block_->accel[k()]; }
  [[nodiscard]] float& limit() const { return block_->limit[k()]; }
  [[nodiscard]] std::uint32_t& flags() const { return block_->flags[k()]; }
  [[nodiscard]] Slot& leader() const { return block_->leader[k()]; }
  [[nodiscard]] int& link() const { return block_->link[k()]; }
  [[nodiscard]] float& end() const { return block_->end[k()]; }
  [[nodiscard]] float& safe_speed() const { return block_->safe_speed[k()]; }
  [[nodiscard]] float& free_speed() const { return block_->free_speed[k()]; }
  [[nodiscard]] float& next_speed() const { return block_->next_speed[k()]; }
  [[nodiscard]] float& intended() const { return block_->intended[k()]; }
  [[nodiscard]] float& gained() const { return block_->gained[k()]; }
  [[nodiscard]] float& emergency_decel() const { return block_->emergency_decel[k()]; }
  [[nodiscard]] float& line_gap() const { return block_->line_gap[k()]; }
  [[nodiscard]] float& line() const { return block_->line[k()]; }
  [[nodiscard]] float& sensed_from() const { return block_->sensed_from[k()]; }
  [[nodiscard]] float& usual_speed() const { return block_->usual_speed[k()]; }
  [[nodiscard]] float& forgetting() const { return block_->forgetting[k()]; }
  [[nodiscard]] float& stop_speed() const { return block_->stop_speed[k()]; }
  [[nodiscard]] float& sigma() const { return block_->sigma[k()]; }
  [[nodiscard]] std::uint32_t& random() const { return block_->random[k()]; }
  [[nodiscard]] float& startup_delay() const { return block_->startup_delay[k()]; }
  [[nodiscard]] float& startup_left() const { return block_->startup_left[k()]; }

  void set_speed(float speed) const {
    block_->speed[k()] = speed;
    block_->braking[k()] = braking_distance(speed, decel());
  }
  [[nodiscard]] float back() const { return position() - length(); }
  [[nodiscard]] float spacing() const { return length() + min_gap(); }  // m that it takes up in a queue
  [[nodiscard]] float stopped_for() const { return record().stopped_for(); }
  [[nodiscard]] Way way() const { return {.link = link(), .beyond = (*this)->beyond}; }
  [[nodiscard]] bool has(std::uint32_t wanted) const { return (flags() & wanted) != 0; }
  void set(std::uint32_t wanted) const { flags() |= wanted; }
  void set_if(bool condition, std::uint32_t wanted) const { flags() |= condition ? wanted : 0; }
  void clear(std::uint32_t wanted) const { flags() &= ~wanted; }

  // The next of its driver's own random numbers, in [0, 1).
  [[nodiscard]] float draw() const;

 private:
  [[nodiscard]] std::size_t k() const { return slot_ % kBlockSize; }

  VehicleBlock* block_;
  std::size_t slot_;
};

// A list that takes the chosen vehicles of a whole block without a branch.
class SlotList {
 public:
  void start(int blocks) {
    slots_.resize(std::max(slots_.size(), static_cast<std::size_t>(blocks + 1) * kBlockSize));
    size_ = 0;
  }

  void add(int block, Mask chosen) {
    const unsigned bits = bits_of(chosen);
    const Ints slots = widened(kSetBits[bits]) + block * kBlockSize;
    for (int k = 0; k < kBlockSize; ++k) slots_[size_ + k] = slots[k];
    size_ += std::popcount(bits);
  }

  // Starts afresh, with the vehicles for which `is_chosen(block)` is true.
  template <class IsChosen>
  const SlotList& choose(std::span<const VehicleBlock> blocks, IsChosen is_chosen) {
    start(count(blocks));
    for (int number = 0; number < count(blocks); ++number) add(number, is_chosen(blocks[number]));
    return *this;
  }

  [[nodiscard]] std::size_t size() const { return size_; }
  Slot operator[](std::size_t index) const { return slots_[index]; }
  [[nodiscard]] const Slot* begin() const { return slots_.data(); }
  [[nodiscard]] const Slot* end() const { return slots_.data() + size_; }

 private:
  static constexpr auto kSetBits = [] {
    std::array<std::array<std::uint8_t, kBlockSize>, 1U << kBlockSize> table{};
    for (unsigned bits = 0; bits < table.size(); ++bits) {
      for (unsigned left = bits, found = 0; left != 0; left &= left - 1) table[bits][found++] = std::countr_zero(left);
    }
    return table;
  }();

  std::vector<Slot> slots_;
  std::size_t size_ = 0;
};

class Vehicles {
 public:
  Vehicles();

  Vehicle operator[](Slot slot) { return {blocks_.data(), slot}; }
  std::span<VehicleBlock> blocks() { return {blocks_.data(), static_cast<std::size_t>(blocks_in_use_)}; }
  VehicleBlock& block(int number) { return blocks_[number]; }
  [[nodiscard]] int n_blocks() const { return blocks_in_use_; }

  void load_into_cache() const {
    cmp_gym::load_into_cache(std::span(blocks_).first(blocks_in_use_));
    cmp_gym::load_into_cache(routes_);
  }

  // The lowest free slot, so that the blocks stay full. Every `Vehicle` made before is then invalid.
  Vehicle allocate();
  void release(Vehicle vehicle);

  [[nodiscard]] const Route& route(Vehicle vehicle) const { return *routes_[vehicle.slot()]; }
  void set_route(Vehicle vehicle, std::shared_ptr<const Route> route) { routes_[vehicle.slot()] = std::move(route); }

  // Also for those that wait to enter, park or teleport.
  template <class Visit>
  void for_each(Visit visit) {
    for (Slot slot = 1; slot < blocks_in_use_ * kBlockSize; ++slot) {
      if (routes_[slot]) visit((*this)[slot]);
    }
  }

  // A stored vehicle has its route's edges, and rows in place of its pointers.
  template <class Archive>
  void serialize(Archive& archive, const Network& network, RouteCache& cache);

 private:
  void count_blocks();

  std::vector<VehicleBlock> blocks_;
  std::vector<std::shared_ptr<const Route>> routes_;  // by slot
  std::vector<std::uint64_t> used_;                   // a bit for each slot
  int blocks_in_use_ = 1;
};

template <class Archive>
void Vehicles::serialize(Archive& archive, const Network& network, RouteCache& cache) {
  archive(used_);
  if constexpr (Archive::kReads) {
    count_blocks();
    blocks_.resize(blocks_in_use_);
    routes_.resize(blocks_.size() * kBlockSize);
  }
  for (Slot slot = 1; slot < blocks_in_use_ * kBlockSize; ++slot) {
    if ((used_[slot / 64] >> (slot % 64) & 1) == 0) continue;
    const Vehicle vehicle = (*this)[slot];
    VehicleBlock& own = blocks_[slot / kBlockSize];
    const int k = slot % kBlockSize;
    // Vehicle by vehicle, since blocks differ in size between processors.
    const std::span bytes = std::as_writable_bytes(std::span(&own, 1));
    for (std::size_t column = 0; column < kColumnBytes; column += sizeof(FloatColumn)) {
      archive.bytes(bytes.subspan(column + k * sizeof(float), sizeof(float)));
    }
    std::vector<int> edges;
    LaneNeeds needs;
    std::array<std::ptrdiff_t, 2> rows{};
    if constexpr (!Archive::kReads) {
      const RouteLane* first = route(vehicle).lanes_at(0);
      edges = route(vehicle).edges;
      needs = route(vehicle).needs;
      if (vehicle.has(flag::kOnRoad)) rows = {vehicle->route_lane - first, vehicle->beyond - first};
    }
    archive(own.records.progress[k], own.drivers[k], edges, needs, rows);
    if constexpr (Archive::kReads) {
      set_route(vehicle, cache.get(network, edges, needs));
      vehicle->route_lane = route(vehicle).lanes_at(0) + rows[0];
      vehicle->beyond = route(vehicle).lanes_at(0) + rows[1];
    }
  }
}

}  // namespace cmp_gym
