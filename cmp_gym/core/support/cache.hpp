// In a batch, the other episodes push one out of the processor's cache between its decisions. Reading its state in
// order is several times quicker than fetching each part when it is needed.
#pragma once

#include <algorithm>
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

template <class... Values>
[[gnu::always_inline]] inline void prefetch(const Values&... values) {
  const auto each_line = [](std::span<const std::byte> bytes) __attribute__((always_inline)) {
    for (std::size_t line = 0; line < bytes.size(); line += kCacheLine) __builtin_prefetch(&bytes[line]);
    if (bytes.size() > sizeof(float)) __builtin_prefetch(&bytes.back());
  };
  (each_line(std::as_bytes(std::span(&values, 1))), ...);
}

// Asks for the next episode's memory a little at a time, while the present one runs. It never reads that memory.
class GradualPrefetch {
 public:
  void start(std::span<const std::byte> bytes, std::size_t parts) {
    rest_ = bytes;
    part_ = (bytes.size() / kCacheLine / std::max<std::size_t>(parts, 1) + 1) * kCacheLine;
  }

  void next_part() {
    const std::size_t size = std::min(part_, rest_.size());
    for (std::size_t line = 0; line < size; line += kCacheLine) __builtin_prefetch(&rest_[line], 0, 2);
    rest_ = rest_.subspan(size);
  }

 private:
  std::span<const std::byte> rest_;
  std::size_t part_ = 0;
};

}  // namespace cmp_gym
