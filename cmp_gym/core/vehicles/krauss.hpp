// Car following after Krauss (1998), with SUMO's time steps: a vehicle moves by its new speed, and brakes by `decel`
// a step. The templates serve one vehicle and a block alike. They multiply by 1 / decel, which the processor can work
// out while it still waits for the gap.
#pragma once

#include "support/simd.hpp"

namespace cmp_gym {

// (v - b) + (v - 2b) + ..., for as long as the terms are positive.
template <class T>
T braking_distance(T speed, T decel) {
  const T steps = whole_part(speed * (1.0F / decel));
  return steps * (speed - 0.5F * decel * (steps + 1.0F));
}

// The speed v for which v * reaction + braking_distance(v) = gap.
template <class T, class Reaction>
[[gnu::always_inline]] inline T safe_speed(T gap, T decel, Reaction reaction) {
  gap = max(gap - 0.001F, 0.0F);  // against rounding
  const Reaction lag = reaction - 0.5F;
  const T steps = whole_part(sqrt(lag * lag + gap * (2.0F * (1.0F / decel))) - lag);  // of full braking
  return (gap + 0.5F * decel * steps * (steps + 1.0F)) / (steps + reaction);
}

// The speed from which it can stop within `distance`.
template <class T>
T stopping_speed(T distance, T decel) {
  return safe_speed(distance, decel, 1.0F);
}

// The speed for a stop `gap` before a line, or nearer to it if that takes hard braking.
template <class T>
T stop_line_speed(T distance, T braking, T gap, T decel) {
  const T kept = distance >= braking ? min(gap, distance - braking) : gap;
  return stopping_speed(distance - max(kept, 0.1F), decel);
}

// Nothing further away can hold a vehicle below `speed`.
template <class T>
T sight_distance(T speed, T decel, T tau, T min_gap, T line_gap) {
  return speed * (max(tau, 1.0F) - 0.5F + 0.5F * speed * (1.0F / decel)) + decel * 0.125F +
         max(min_gap + 1.0F, line_gap);
}

// The highest speed from which a vehicle can slow to `target` within `distance`.
inline float slowing_speed(float distance, float target, float decel) {
  if (distance < target) return target;
  const float last = target + 0.5F * decel;
  const float steps = whole_part((sqrt(last * last + 2 * decel * distance) - last) * (1.0F / decel));
  const float spare = max(distance - (steps + 1) * (target + 0.5F * decel * steps), 0.0F);
  return target + steps * decel + spare / (steps + 1);
}

// What a vehicle can reach within `distance`.
inline float speed_after(float distance, float speed, float accel) {
  return sqrt(speed * speed + 2 * accel * max(distance, 0.0F));
}

}  // namespace cmp_gym
