// In a batch, the other episodes push one out of the processor's cache between its decisions. Reading its state in
// order is several times quicker than fetching each part when it is needed.
#pragma once

#include <cstddef>
#include <span>

namespace cmp_gym {

inline constexpr std::size_t kCacheLine = 64;  // bytes

// With plain reads, since processors drop most of a long run of prefetch hints.
template <class Rows>
void load_into_cache(const Rows& rows) {
  const std::span bytes = std::as_bytes(std::span(rows));
  const volatile std::byte* first = bytes.data();
  for (std::size_t line = 0; line < bytes.size(); line += kCacheLine) static_cast<void>(std::byte{first[line]});
}

}  // namespace cmp_gym
